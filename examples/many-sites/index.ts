import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";
import { manifest, sites } from "./manifest";

const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
const project = new Dockform("sites", { manifest, backend });

export const ports = Object.fromEntries(sites.map((name) => [name, project.stack(name).port("nginx", 80)]));
