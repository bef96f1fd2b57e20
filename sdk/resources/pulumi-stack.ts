import * as pulumi from "@pulumi/pulumi";
import { inputError } from "../../provider/basics";

/** `organization/project/stack`. Under Pulumi's mocks there is no organization, and no state. */
export function fullStackName(): string | undefined {
  try {
    return `${pulumi.getOrganization()}/${pulumi.getProject()}/${pulumi.getStack()}`;
  } catch {
    return undefined;
  }
}

/**
 * The Pulumi stacks whose things this one may take over. The config value names the taker too, because
 * `pulumi stack init --copy-config-from` hands it on to Pulumi stacks that it was never meant for.
 */
export function takeOverSources(): string[] {
  const pairs = (new pulumi.Config("dockform").get("takeOver") ?? "").split(",").filter((pair) => pair.trim());
  return pairs.flatMap((pair) => {
    const [, from, to] = /^([^\s/]+\/[^\s/]+\/[^\s/]+) to ([^\s/]+\/[^\s/]+\/[^\s/]+)$/.exec(pair.trim()) ?? [];
    if (from) return to === fullStackName() ? [from] : [];
    throw inputError(
      `the config value dockform:takeOver must name two Pulumi stacks in full, as in "acme/shop/old to ${fullStackName()}"`,
    );
  });
}
