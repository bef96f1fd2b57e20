import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

// The Pulumi config value dockform:deployment picks the host.
const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
new Dockform("shop", { backend });
