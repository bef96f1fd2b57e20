import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { applyEdits, editsFor } from "../../cli/images/edits";
import { hasShape, newerByPattern, newerOfSameShape } from "../../cli/images/tags";
import { writtenImages } from "../../cli/images/written";
import { imageName, isPinned, parseReference } from "../../provider/docker/image-identity";
import { Registry } from "../../provider/registry/registry";
import { folder, SAVED_AS } from "../rig/folder";
import { listen } from "../rig/servers";

test.for([
  ["nginx", "registry-1.docker.io library/nginx"],
  ["docker.io/team/app:1", "registry-1.docker.io team/app 1"],
  ["localhost:5000/a/b", "localhost:5000 a/b"],
  ["ghcr.io/a:v1@sha256:12", "ghcr.io a v1 sha256:12"],
  ["app@sha256:12", "registry-1.docker.io library/app sha256:12"],
])("the reference %s", ([reference, parts]) => {
  const { name: _name, ...rest } = parseReference(reference);
  expect(Object.values(rest).filter(Boolean).join(" ")).toBe(parts);
});

test.for([
  ["1.27-alpine", "", "1.28 1.28-alpine 2.0-alpine 1.26-alpine 1.28.1-alpine", "2.0-alpine 1.28-alpine"],
  ["4.0-ls99", "", "4.0-ls100 4.0-ls98", "4.0-ls100"],
  ["8", "", "9 10 20260131 latest", "10 9"],
  ["10.10.7", "", "10.11.11 11.0.0 2021.12.16", "11.0.0 10.11.11"],
  ["10.10.7", "^[\\d.]+$", "10.11.11 2021.12.16", "10.11.11"],
  ["0.118.5", "^20\\d\\d\\.", "0.119.0 2020.12.1", "2020.12.1"],
  ["5.0.2", "", "5.1.2 14.3.9 20.04.1", "5.1.2"],
  ["11.0.2", "", "25.0.1 17.0.1 21.0.3", "25.0.1 21.0.3 17.0.1"],
  ["22.10", "", "24.04 20260131.1", "24.04"],
  ["2016.12.3", "", "2026.1.0 10.11.11", "2026.1.0"],
  ["20251231.1", "", "20260131.1", "20260131.1"],
  ["980", "", "1204 20260131", "1204"],
  ["4.0-ls99", "-ls\\d+$", "4.0-ls100 4.0-ls98", "4.0-ls100"],
  ["1.2.3.4", "^[\\d.]+$", "1.2.3.10 1.2.3.3", "1.2.3.10"],
  ["v1.27", "(?P<v>27|[[:digit:]]\\.0)", "1.27.0 1.27.1-alpine 1.27.1 26.04.0 1.28", "26.04.0 1.27.1 1.27.1-alpine"],
  ["latest", ".", "1 2", ""],
])("after %s, with the pattern %j", ([current, pattern, tags, newer]) => {
  const found = pattern
    ? newerByPattern(current, tags.split(" "), pattern)
    : newerOfSameShape(current, tags.split(" "));
  expect(found.join(" ")).toBe(newer);
});

test("a commit's hash and a word have no successors", () => {
  expect(["sha-1a2b3c4", "1234567", "stable", "pg15"].map(hasShape)).toEqual([false, false, false, true]);
});

describe("an upgrade from 1.2 to 1.20", () => {
  async function upgraded(files, reference = "app:1.2", more = {}) {
    const root = folder(files);
    const envFiles = "e.env" in files ? [join(root, "e.env")] : [];
    const source = { root, files: [join(root, "c.yaml")], envFiles, inline: {}, secrets: [], ...more };
    const wanted = { tag: parseReference(reference).tag.replace("1.2", "1.20"), digest: "sha256:22" };
    applyEdits(editsFor((await writtenImages(source)).get("a"), reference, wanted));
    return Object.fromEntries(Object.keys(files).map((name) => [name, readFileSync(join(root, name))]));
  }
  const withTag = (files, tag, digest, save = Buffer.from) =>
    Object.fromEntries(
      Object.entries(files).map(([name, text]) => [name, save(text.replace("«", tag).replace("»", digest))]),
    );

  test.for([
    [
      "beside comments and other services",
      { "c.yaml": "# app:1.2\nservices:\n  b: {image: app:1.2}\n  a:\n    image:   'app:«' # 1.2\n" },
    ],
    ["in an anchor", { "c.yaml": "x-base: &base {image: app:«}\nservices: {a: {<<: *base}}" }],
    ["in a default", { "c.yaml": "services: {a: {image: 'app:${NOT_SET:-«}'}}" }],
    [
      "in a part of the tag",
      { "c.yaml": "services: {a: {image: 'app:${V:-1.2}-alpine'}}", "e.env": 'OLD_V=1.2\nexport V="«" # 1.2\n' },
      "app:1.2-alpine",
    ],
    ["in .env, through two variables", { "c.yaml": "services: {a: {image: $I}}", ".env": "V=«\nI=app:${V}\n" }],
    [
      "in an extended file",
      {
        "c.yaml": "services: {a: {extends: {file: d/b.yaml, service: z}}}",
        "d/b.yaml": "services: {z: {image: app:«}}",
      },
    ],
    [
      "in an included file's .env",
      { "c.yaml": "include: [d/b.yaml]", "d/b.yaml": "services: {a: {image: 'app:${V}'}}", "d/.env": "V=«" },
    ],
    [
      "with a pinned digest",
      { "c.yaml": "services: {a: {image: 'app:«@${D}'}}", "e.env": "D=sha256:»" },
      "app:1.2@sha256:11",
    ],
  ])("%s changes nothing else", async ([, files, reference]) => {
    expect(await upgraded(withTag(files, "1.2", "11"), reference)).toEqual(withTag(files, "1.20", "22"));
  });

  test.for(Object.entries(SAVED_AS))("keeps files that were saved with %s", async ([, save]) => {
    const files = { "c.yaml": "# grüß\nservices:\n  a:\n    image: app:${V}@sha256:»\n", "e.env": "V=«\nB=ü\n" };
    expect(await upgraded(withTag(files, "1.2", "11", save), "app:1.2@sha256:11")).toEqual(
      withTag(files, "1.20", "22", save),
    );
  });

  test("is refused when the value that counts is not in a file", async () => {
    const files = { "c.yaml": "services: {a: {image: 'app:${V}'}}", "e.env": "V=1.2" };
    await expect(upgraded(files, "app:1.2", { inline: { V: "1.2" } })).rejects.toThrow(
      "it comes from V in the manifest",
    );
  });
});

describe("a registry with tokens, pages and a rate limit", () => {
  async function registry(refusals, retryAfter) {
    const seen = { times: [], open: 0, mostOpen: 0 };
    const server = createServer((request, response) => {
      const url = new URL(request.url, `http://${host}`);
      const answer = (status, headers, body = {}) =>
        setTimeout(() => response.writeHead(status, headers).end(JSON.stringify(body), () => seen.open--), 5);
      seen.mostOpen = Math.max(seen.mostOpen, ++seen.open);
      seen.times.push(Date.now());
      if (refusals-- > 0) return answer(429, { "retry-after": retryAfter });
      if (url.pathname === "/token")
        return answer(
          request.headers.authorization === `Basic ${btoa("me:pw")}` ? 200 : 401,
          {},
          { token: url.searchParams.get("scope") },
        );
      if (request.headers.authorization !== `Bearer repository:${url.pathname.split("/")[2]}:pull`)
        return answer(401, { "www-authenticate": `Bearer realm="http://${host}/token",service="test"` });
      const page = Number(url.searchParams.get("last"));
      answer(200, page < 2 ? { link: `<${url.pathname}?last=${page + 1}>; rel="next"` } : {}, {
        tags: [`v${page}`, "no tag\n"],
      });
    });
    const host = `127.0.0.1:${await listen(server)}`;
    vi.stubEnv("DOCKER_AUTH_CONFIG", JSON.stringify({ auths: { [host]: { auth: btoa("me:pw") } } }));
    const client = new Registry(host, async () => ({ origin: `http://${host}` }));
    return { seen, tagsOf: (name) => client.tagsOf(parseReference(`${host}/${name}`)) };
  }

  test("gives all pages, with few requests at once", async () => {
    const { seen, tagsOf } = await registry(0);
    const lists = await Promise.all(Array.from({ length: 12 }, (_, at) => tagsOf(`app${at}`)));
    expect(new Set(lists.map(String))).toEqual(new Set(["v0,v1,v2"]));
    expect(seen.mostOpen).toBeLessThanOrEqual(4);
  });

  test("is left alone for as long as a 429 asks", async () => {
    const { seen, tagsOf } = await registry(1, "1");
    expect(await tagsOf("app")).toHaveLength(3);
    expect(seen.times[1] - seen.times[0]).toBeGreaterThanOrEqual(990);
  });

  test("is not asked again when that is long", async () => {
    const { seen, tagsOf } = await registry(9, "3600");
    for (const name of ["a", "b"])
      await expect(tagsOf(name)).rejects.toThrow(/limits our requests \(429\). Try again in 3\d+ s/);
    expect(seen.times).toHaveLength(1);
  });
});

test.for([
  ["nginx", "nginx:latest", false],
  ["docker.io/library/nginx:1.29", "nginx:1.29", false],
  ["index.docker.io/team/app", "team/app:latest", false],
  ["localhost:5000/library/app", "localhost:5000/library/app:latest", false],
  ["localhost:5000/app:1@sha256:ab12", "localhost:5000/app@sha256:ab12", true],
  ["0123456789ab", "0123456789ab:latest", true],
])("the daemon lists %s as %s, and whether it is pinned is %s", ([reference, listed, pinned]) => {
  expect([imageName(reference), isPinned(reference)]).toEqual([listed, pinned]);
});
