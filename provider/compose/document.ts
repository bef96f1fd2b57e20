/** The parts of `docker compose config`'s output that we read. Each "$" in it is doubled. */
export interface ComposeDocument {
  name: string;
  services?: Record<string, Service>;
  networks?: Record<string, Shared>;
  volumes?: Record<string, Shared>;
  configs?: Record<string, Content>;
  secrets?: Record<string, Content>;
}

export interface Service {
  image?: string;
  build?: Build;
  environment?: Record<string, string | null>;
  labels?: Record<string, string>;
  networks?: Record<string, unknown>;
  volumes?: { type: string; source?: string; target: string }[];
  configs?: { source: string }[];
  secrets?: { source: string }[];
  depends_on?: Record<string, { condition?: string; restart?: boolean }>;
  deploy?: { replicas?: number; restart_policy?: { condition?: string } };
  scale?: number;
  restart?: string;
  ports?: unknown[];
  healthcheck?: { disable?: boolean };
  network_mode?: string;
  ipc?: string;
  pid?: string;
  volumes_from?: string[];
}

export interface Build {
  context?: string;
  dockerfile?: string;
  additional_contexts?: Record<string, string>;
}

export interface Shared {
  name: string;
  external?: boolean;
  labels?: Record<string, string>;
  driver?: string;
  driver_opts?: Record<string, string>;
}

export interface Content {
  file?: string;
  environment?: string;
}

export function literal(text: string): string {
  return text.split("$$").join("$");
}
