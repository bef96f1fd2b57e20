/** A real S3 server, and a monitor that notes its pings, on the loopback of a daemon's own network namespace. */
import { execa } from "execa";
import { onTestFinished } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { NEEDS_RIG, type Project, SECOND_HOST } from "./project";
import { besideDaemon } from "./registry";
import { until } from "./servers";

export const NEEDS_S3 = (!SECOND_HOST && NEEDS_RIG) || (!findProgram("rclone") && "rclone is not installed");
export const S3_KEYS = { AWS_ACCESS_KEY_ID: "test-access-id", AWS_SECRET_ACCESS_KEY: "test-storage-key" };

export const randomPort = () => 20_000 + Math.floor(Math.random() * 10_000);

export async function serve(host: string, command: string[], ready: string) {
  const server = execa("nsenter", [...besideDaemon(host), ...command], { all: true, reject: false });
  let log = "";
  server.all.on("data", (chunk) => (log += chunk));
  const stop = async () => void (server.kill("SIGKILL") && (await server));
  onTestFinished(stop);
  await until(() => log.includes(ready));
  return { stop, log: () => log, freeze: () => server.kill("SIGSTOP") };
}

/** Each host reaches the same bucket at the same address. A server of its own stands for it, which must soon see what the others write. */
export async function startS3(p: Project, hosts = [p.host]) {
  const address = `127.0.0.1:${randomPort()}`;
  p.write({ "s3/bucket/.keep": "" });
  const flags = [
    `--addr=${address}`,
    `--auth-key=${Object.values(S3_KEYS).join(",")}`,
    "--config=",
    "--dir-cache-time=1s",
  ];
  const servers = await Promise.all(
    hosts.map((host) => serve(host, ["rclone", "serve", "s3", p.path("s3"), ...flags], "Starting s3 server")),
  );
  return { repository: `s3:http://${address}/bucket/shop`, servers };
}

export async function startMonitor(host: string) {
  const port = randomPort();
  const program = `require("http").createServer((request, response) => { console.log(request.url); response.end(); })
    .listen(${port}, "127.0.0.1", () => console.log("listening"))`;
  const { log } = await serve(host, ["node", "-e", program], "listening");
  return { url: `http://127.0.0.1:${port}/shop`, pings: () => log().match(/^\/.*/gm) ?? [] };
}
