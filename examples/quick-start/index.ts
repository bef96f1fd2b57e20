import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

// The names in dockform.yml and compose.yaml hold this variable, so that Pulumi stacks can share a host.
process.env.STAGE = pulumi.getStack();
// Only one of them can have the port in environment.env. The daemon picks one for each of the others.
if (pulumi.getStack() !== "dev") process.env.PORT = "";

const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
const project = new Dockform("quick-start", { manifest: "dockform.yml", backend });

export const url = pulumi.interpolate`http://127.0.0.1:${project.stack("web").port("nginx", 80)}`;
