import type Docker from "dockerode";
import { DockformError } from "../system/errors";

/** In seconds. Removing a large volume takes a while, and answering a question should not. */
const LIMITS = { question: 300, order: 3600 };

/**
 * A daemon that answers pings can still hang on one container. So each call gets a time limit, but for those that carry
 * a stream or have a signal of their own.
 */
export function limitCalls(docker: Docker): Docker {
  const dial = docker.modem.dial.bind(docker.modem);
  docker.modem.dial = (request, answer) => {
    const { method, path, abortSignal, isStream, hijack, file } = request;
    if (abortSignal || ((isStream || hijack || file) && !Buffer.isBuffer(file))) return dial(request, answer);
    const seconds = method === "GET" ? LIMITS.question : LIMITS.order;
    const problem = `the daemon has not answered ${method} ${path.replace(/\?$/, "")} for ${seconds} s`;
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(new DockformError("tool", problem)), seconds * 1000).unref();
    dial({ ...request, abortSignal: limit.signal }, (error, result) => {
      clearTimeout(timer);
      answer?.(error && limit.signal.aborted ? limit.signal.reason : error, result);
    });
  };
  return docker;
}
