/** Which old images a plan removes. */
import { expect, test } from "vitest";
import { ownImage } from "../../provider/docker/helper";
import { historyAfter } from "../../provider/stacks/old-images";
import { desiredHost, ModelHost } from "../rig/model-host";

const idOf = (name) => `sha256:${Buffer.from(name).toString("hex")}`;
const running = (image) => ({ a: { app: { image } } });

/** A host that has every image at first. `deploy` returns the tags that its preview names. */
function model(names = ["app:1", "app:2", "app:3", "app:4", ownImage("helper")]) {
  const host = new ModelHost();
  host.images = new Map(names.flatMap((name) => [name, idOf(name)].map((key) => [key, idOf(name)])));
  const deploy = (stacks, settings = {}) => {
    const plan = host.plan(desiredHost({ stacks, ...settings }));
    host.apply(plan);
    return [...plan.stacks.values()].flatMap((part) => {
      const { project, services } = part.desired.summary;
      host.entries.get(`stacks/${project}`).images = historyAfter(part, ({ listedName }) => idOf(listedName));
      for (const { name, listedName } of services)
        for (const each of host.containers.filter((other) => other.project === project && other.service === name))
          Object.assign(each, { image: listedName, imageId: idOf(listedName) });
      for (const { id, tags } of part.oldImages) for (const name of [id, ...tags]) host.images.delete(name);
      return part.oldImages.flatMap(({ tags }) => tags);
    });
  };
  return { host, deploy };
}

test.for([
  ["app:1 app:2 app:3 app:4", 2, ",,app:1,app:2"],
  ["app:1 app:2 app:3 app:4", 3, ",,,app:1"],
  ["app:1 app:2 app:3", 1, ",app:1,app:2"],
  ["app:1 app:2 app:3", 0, ",,"],
  ["app:1 app:2 app:1 app:3", 2, ",,,app:2"],
  ["app:1 app:2 app:2 app:2", 2, ",,,"],
  [`${ownImage("helper")} app:1 app:2`, 1, ",,app:1"],
])("the releases %s, keeping %i", ([releases, keepImages, removed]) => {
  const { deploy } = model();
  expect(
    releases
      .split(" ")
      .map((image) => deploy(running(image), { keepImages }))
      .join(),
  ).toBe(removed);
});

test("an image from before the history stays, also if its service is recreated on it", () => {
  const { host, deploy } = model();
  deploy(running("app:1"));
  delete host.entries.get("stacks/a").images;
  deploy({ a: { app: { image: "app:1", command: ["new"] } } });
  expect(["app:2", "app:3", "app:4"].flatMap((image) => deploy(running(image)))).toEqual(["app:2"]);
});

test("a lower number waits for the next deploy", () => {
  const { deploy } = model();
  for (const image of ["app:1", "app:2"]) deploy(running(image));
  expect(deploy(running("app:2"), { keepImages: 1 })).toEqual([]);
  expect(deploy(running("app:3"), { keepImages: 1 })).toEqual(["app:2", "app:1"]);
});

test.for([
  [
    "another service's previous one",
    (image) => ({ a: { app: { image }, other: { image: image === "app:1" ? image : "app:4" } } }),
  ],
  [
    "another stack's previous one",
    (image) => ({ ...running(image), b: { app: { image: image === "app:1" ? image : "app:4" } } }),
  ],
  [
    "the one that a new stack is about to run",
    (image) => ({ ...running(image), ...(image === "app:3" && { b: running("app:1").a }) }),
  ],
  ["that of a hook", (image) => ({ a: { app: { image, pre_start: [{ image: "app:1" }] } } })],
])("an old image stays if it is %s", ([, stacksWith]) => {
  const { deploy } = model();
  expect(["app:1", "app:2", "app:3"].flatMap((image) => deploy(stacksWith(image)))).toEqual([]);
});

test("an image that two stacks have left behind goes in the end", () => {
  const { deploy } = model();
  const both = (image) => ({ ...running(image), b: running(image).a });
  expect(new Set(["app:1", "app:2", "app:3", "app:4"].flatMap((image) => deploy(both(image))))).toEqual(
    new Set(["app:1"]),
  );
});
