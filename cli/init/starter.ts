import { manifestText } from "./files";

/** The files of a small project that works as it is. */
export function starterProject(name: string, host?: string): Record<string, string> {
  // The folder names the project and the fileset's volume, which other projects on the daemon must not share.
  const stack = `default/${name}-hello`;
  const settings = host ? `\n    host: ${manifestText(host).trim()}` : " {}";
  return {
    "dockform.yml": `# Labels all that this manifest creates. Choose it before the first apply.
identifier: "${name}"

# Each context is a Docker daemon, and a folder with one stack in each subfolder.
contexts:
  default:${settings}
  # production:
  #   host: ssh://deploy@example.com
`,
    [`${stack}/compose.yaml`]: `services:
  web:
    image: busybox
    command: [httpd, -f, -p, "80", -h, /www]
    stop_signal: SIGKILL
    restart: unless-stopped
    ports:
      - 127.0.0.1:\${PORT}:80
    volumes:
      - site:/www:ro

volumes:
  # The folder volumes/site is synced into this volume.
  site:
    name: ${name}-hello_site
    external: true
`,
    [`${stack}/environment.env`]: "PORT=8080\n",
    [`${stack}/volumes/site/index.html`]: "<h1>Hello from Dockform</h1>\n",
  };
}
