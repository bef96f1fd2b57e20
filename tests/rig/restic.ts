/**
 * restic's key files, as its design document describes them. `restic init` picks a key that takes each later call half a
 * second to derive. The keys that are written here open at once.
 */
import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../provider/system/digest";

const LIGHT = { N: 16, r: 1, p: 1 };

/** Its 64 bytes are the key of AES-256, and the `k` and the `r` of Poly1305-AES. */
const derive = (password: string, salt: Buffer, { N, r, p }) =>
  scryptSync(password, salt, 64, { N, r, p, maxmem: 2 ** 30 });
const littleEndian = (bytes: Uint8Array) => BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`);

function poly1305(key: Buffer, nonce: Buffer, message: Buffer) {
  const r = littleEndian(key.subarray(48)) & 0x0ffffffc0ffffffc0ffffffc0fffffffn;
  let sum = 0n;
  for (let at = 0; at < message.length; at += 16)
    sum = ((sum + littleEndian(Buffer.concat([message.subarray(at, at + 16), Buffer.of(1)]))) * r) % (2n ** 130n - 5n);
  sum += littleEndian(createCipheriv("aes-128-ecb", key.subarray(32, 48), null).update(nonce));
  return Buffer.from(BigInt.asUintN(128, sum).toString(16).padStart(32, "0"), "hex").reverse();
}

function seal(key: Buffer, text: string) {
  const nonce = randomBytes(16);
  const encrypted = createCipheriv("aes-256-ctr", key.subarray(0, 32), nonce).update(text);
  return Buffer.concat([nonce, encrypted, poly1305(key, nonce, encrypted)]);
}

function writeKey(folder: string, password: string, masterKey: string) {
  const salt = randomBytes(64);
  const data = seal(derive(password, salt, LIGHT), masterKey).toString("base64");
  const file = JSON.stringify({ kdf: "scrypt", ...LIGHT, salt: salt.toString("base64"), data });
  writeFileSync(join(folder, "keys", sha256(file)), file);
}

/** Writes an empty repository with an ID of its own, for tests that are not about creating one. */
export function writeRepository(folder: string, password: string) {
  for (const name of ["data", "index", "keys", "locks", "snapshots"])
    mkdirSync(join(folder, name), { recursive: true });
  const key = randomBytes(64);
  const [encrypt, k, r] = [key.subarray(0, 32), key.subarray(32, 48), key.subarray(48)].map((part) =>
    part.toString("base64"),
  );
  writeKey(folder, password, JSON.stringify({ mac: { k, r }, encrypt }));
  const config = { version: 2, id: randomBytes(32).toString("hex"), chunker_polynomial: "25b468838dcb75" };
  writeFileSync(join(folder, "config"), seal(key, JSON.stringify(config)));
}

/** Replaces the key file of a repository that restic has created. Its password, ID and data stay. */
export function lightenKey(folder: string, password: string) {
  const path = join(folder, "keys", readdirSync(join(folder, "keys"))[0]);
  const file = JSON.parse(readFileSync(path, "utf8"));
  const key = derive(password, Buffer.from(file.salt, "base64"), file);
  const data = Buffer.from(file.data, "base64");
  const cipher = createDecipheriv("aes-256-ctr", key.subarray(0, 32), data.subarray(0, 16));
  writeKey(folder, password, cipher.update(data.subarray(16, -16)).toString());
  rmSync(path);
}
