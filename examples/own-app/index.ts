import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

const backend = new pulumi.Config().get<"docker" | "builtin">("backend");
const project = new Dockform("own-app", { manifest: "dockform.yml", backend });

export const port = project.stack("notes").port("app", 8080);
