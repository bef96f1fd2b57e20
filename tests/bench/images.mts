import { APPLY } from "./fleet.mts";
import { withUplink } from "./links.mts";
import { compare, medians, memory, rows } from "./measure.mts";
import { Site } from "./site.mts";

const SIZE = 500_000_000;
const SERVER = process.env.RIG_SECOND_HOST;
const DOCKERFILE = `FROM busybox\nRUN head -c ${SIZE} /dev/urandom >/packages\nCOPY app.txt /\nCMD ["sleep", "86400"]`;

/** A one-line change on top of a large image, with `build_on: local`. The large layer does not compress. */
export async function benchImages(): Promise<void> {
  if (!SERVER) return console.error('The part "images" needs the rig\'s second daemon.');
  await Site.use((site) =>
    withUplink(site, SERVER, async (host, link) => {
      const folder = `default/${site.name}`;
      const stacks = { [folder]: { wait: false, build_on: "local" } };
      site.write("dockform.yml", { identifier: site.name, contexts: { default: { host } }, stacks });
      site.write(`${folder}/compose.yaml`, {
        services: { app: { build: ".", network_mode: "none", stop_signal: "SIGKILL" } },
      });
      site.write(`${folder}/Dockerfile`, DOCKERFILE.replace("/packages", `/${site.name}`));
      let release = 0;
      const edit = async (): Promise<void> => site.write(`${folder}/app.txt`, `release ${release++}\n`);
      const apply = site.dockform(APPLY);
      await edit();
      await memory("First release of a 500 MB image", undefined, apply);

      await edit();
      link.sent = 0;
      await apply();
      const share = (100 * link.sent) / SIZE;
      const target = ["under 1%", share < 1 ? "yes" : "**no**"];
      rows.push([
        "One-line change, sent",
        `${Math.round(link.sent / 1000)} kB`,
        "the image: 500 MB",
        `${share.toFixed(3)}%`,
        ...target,
      ]);

      const built = `"$(docker images --format '{{.Repository}}:{{.Tag}}' dockform-built/${site.name}-app)"`;
      const whole = () => site.shell(`docker save ${built} | ssh box docker load`);
      for (const megabits of [100, 1000]) {
        link.bitsPerSecond = megabits * 1e6;
        const sends: number[] = [];
        const times = await medians({ apply: async () => sends.push(await secondsOfSending(apply())), whole }, edit);
        const send = sends.sort((a, b) => a - b)[sends.length >> 1] as number;
        compare(`One-line change, sending at ${megabits} Mbit/s`, send, "save and load", times.whole, 0.2);
        compare(`The same, with the plan, the build and the restart`, times.apply, "save and load", times.whole);
      }
      await site.dockform("destroy --skip-confirmation")();
      await site.shell(`name=${built}; docker rmi $name; docker -H ${SERVER} rmi $name ${site.name}-app`);
    }),
  );
}

/** The time between the command's two lines about it. */
async function secondsOfSending(command: ReturnType<Site["run"]>): Promise<number> {
  let [began, ended] = [Number.NaN, Number.NaN];
  command.stderr.on("data", (text) => {
    if (String(text).includes(": sending ")) began = performance.now();
  });
  command.stdout.on("data", (text) => {
    if (/^sent /m.test(String(text))) ended = performance.now();
  });
  await command;
  if (!(ended > began)) throw new Error("the command did not say that it sent the image");
  return (ended - began) / 1000;
}
