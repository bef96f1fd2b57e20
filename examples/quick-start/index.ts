import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
const project = new Dockform("quick-start", { manifest: "dockform.yml", backend });

export const url = project.stack("web").services.apply(({ nginx }) => `http://127.0.0.1:${nginx?.ports[0]?.published}`);
