/** Finds what `docker login` stored for a registry: in the configuration file, or with a credential helper. */
import { DockformError } from "../system/errors";
import { hide, maskOutput } from "../system/masking";
import { findProgram, runProgram } from "../system/programs";
import { type DockerConfig, dockerConfig } from "./config";
import { DOCKER_HUB, parseReference } from "./image-identity";

export interface Login {
  serveraddress: string;
  username?: string;
  password?: string;
  identitytoken?: string;
}

const DOCKER_HUB_LOGIN = "https://index.docker.io/v1/";
/** A credential helper gives this user name when its secret is a token. */
const TOKEN_USER = "<token>";

export async function loginFor(image: string): Promise<Login | undefined> {
  const config = dockerConfig();
  const server = serverOf(image);
  const helper = config.credHelpers?.[server] ?? config.credsStore;
  const login =
    fromEntries(server, configInEnvironment()) ??
    (helper ? await fromHelper(server, helper) : fromEntries(server, config));
  for (const secret of [login?.password, login?.identitytoken]) if (secret) hide(secret);
  return login;
}

/** The name under which Docker files the login for an image's registry. */
function serverOf(image: string): string {
  const { registry } = parseReference(image);
  return registry === DOCKER_HUB ? DOCKER_HUB_LOGIN : registry;
}

/** CI systems hand logins over in this variable, which Docker reads before its file. */
function configInEnvironment(): DockerConfig {
  try {
    return (JSON.parse(process.env.DOCKER_AUTH_CONFIG ?? "{}") as DockerConfig) ?? {};
  } catch {
    return {};
  }
}

function fromEntries(server: string, { auths = {} }: DockerConfig): Login | undefined {
  const hostOf = (address: string): string | undefined => address.replace(/^https?:\/\//, "").split("/")[0];
  const entry = auths[server] ?? Object.entries(auths).find(([key]) => hostOf(key) === hostOf(server))?.[1];
  if (!entry) return undefined;
  const decoded = /^([^:]*):(.*)$/s.exec(Buffer.from(entry.auth ?? "", "base64").toString());
  const [, username = entry.username, password = entry.password] = decoded ?? [];
  return { serveraddress: server, username, password, identitytoken: entry.identitytoken };
}

async function fromHelper(server: string, helper: string): Promise<Login | undefined> {
  const name = `docker-credential-${helper}`;
  const program = findProgram(name);
  if (!program) throw new DockformError("tool", `Docker's configuration names ${name}, which is not on PATH`);
  const { ok, stdout, stderr } = await runProgram(program, ["get"], { input: server });
  if (!ok && /credentials not found/.test(stdout + stderr)) return undefined;
  if (!ok) throw new DockformError("tool", `${name} failed: ${maskOutput(stderr || stdout).trim()}`);
  try {
    const { Username, Secret } = JSON.parse(stdout) as { Username?: string; Secret?: string };
    const credentials = Username === TOKEN_USER ? { identitytoken: Secret } : { username: Username, password: Secret };
    return { serveraddress: server, ...credentials };
  } catch {
    // The parser's message would quote the secret.
    throw new DockformError("tool", `${name} did not answer in JSON`);
  }
}
