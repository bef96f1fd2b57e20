import type Docker from "dockerode";

/** A GET request to the daemon, for what dockerode's own calls cannot send. A path that takes `options` ends in "?". */
export function get<Answer>(
  docker: Docker,
  path: string,
  request: Omit<Parameters<Docker["modem"]["dial"]>[0], "path">,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    docker.modem.dial({ path, method: "GET", statusCodes: { 200: true }, ...request }, (error, answer) =>
      error ? reject(error) : resolve(answer as Answer),
    );
  });
}
