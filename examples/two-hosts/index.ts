import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
// The Pulumi stack's name picks the host. Any other name is refused, so no two Pulumi stacks manage one shop.
new Dockform("shop", { backend, deployment: pulumi.getStack() });
