import { BlockList } from "node:net";

export function isV6(address?: string): boolean {
  return address?.includes(":") ?? false;
}

export function contains(subnet: string, address: string): boolean {
  const [base = "", bits] = subnet.split("/");
  const family = (ip: string): "ipv4" | "ipv6" => (isV6(ip) ? "ipv6" : "ipv4");
  const range = new BlockList();
  range.addSubnet(base, Number(bits), family(base));
  return range.check(address, family(address));
}

export function overlaps(a: string, b: string): boolean {
  const baseOf = (subnet: string): string => subnet.split("/")[0] as string;
  return contains(a, baseOf(b)) || contains(b, baseOf(a));
}

/** Orders IPv4 addresses by their value. */
export function compareAddresses(a: string, b: string): number {
  return a.localeCompare(b, "en", { numeric: true });
}
