/** A container's settings on one network, as the record keeps them and as the daemon takes them. */
import type Docker from "dockerode";
import type { Attachment } from "../host/entries";

export type Endpoint = Docker.NetworkInfo & { DriverOpts?: Record<string, string>; GwPriority?: number };

export function attachmentOf(id: string, endpoint?: Endpoint): Attachment {
  return {
    container: id,
    aliases: ((endpoint?.Aliases ?? []) as string[]).filter((alias) => alias !== id.slice(0, 12)),
    links: endpoint?.Links ?? undefined,
    addresses: endpoint?.IPAMConfig ?? undefined,
    driverOptions: endpoint?.DriverOpts ?? undefined,
    gatewayPriority: endpoint?.GwPriority || undefined,
    macAddress: ownMacAddress(endpoint),
    leased: endpoint?.IPAddress || undefined,
  };
}

/**
 * The daemon does not tell a given address from a random one, so both are kept. Before version 28 it derives one from the
 * IP address, and that one would clash with the next container's to get that address.
 */
function ownMacAddress({ MacAddress, IPAddress = "" }: Partial<Endpoint> = {}): string | undefined {
  const derived = ["02:42", ...IPAddress.split(".").map((byte) => Number(byte).toString(16).padStart(2, "0"))].join(
    ":",
  );
  return MacAddress && MacAddress !== derived ? MacAddress : undefined;
}

/** The attachment as the daemon takes it. */
export function endpointSettingsOf(attachment: Attachment): Docker.EndpointSettings {
  const { aliases, links, addresses, driverOptions, gatewayPriority, macAddress } = attachment;
  const settings = { Aliases: aliases, Links: links, IPAMConfig: addresses, DriverOpts: driverOptions };
  return { ...settings, GwPriority: gatewayPriority, MacAddress: macAddress } as Docker.EndpointSettings;
}
