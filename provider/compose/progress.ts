/** Reads how far a pull or a build has come from the lines that Compose prints. */

import { jsonObjectIn } from "../docker/frames";
import type { LayerEvent } from "../docker/pull-progress";
import { maskOutput } from "../system/masking";

/** From this version on Compose prints progress as JSON. Its newer plain lines lack a layer's size. */
export const PRINTS_JSON = "2.29.0";

/** Such as "0123456789ab Downloading [==>  ]  1.2MB/5MB". */
const PLAIN_LAYER_LINE = /^([0-9a-f]{12}) ([A-Z][A-Za-z]*(?: [A-Za-z]+)*)(?:\s*\[[^\]]*\]\s+([^\s/]+)\/(\S+))?$/;

interface JsonLine {
  id?: string;
  text?: string;
  status?: string;
  details?: string;
  message?: string;
  msg?: string;
  level?: string;
  parent_id?: string;
  current?: number;
  total?: number;
}

export function layerEventIn(line: string): LayerEvent {
  const json: JsonLine | undefined = jsonObjectIn(line);
  if (json) return { ...json, status: json.text };
  const [, id, status, current, total] = PLAIN_LAYER_LINE.exec(line.trim()) ?? [];
  return { id, status, current: bytesIn(current), total: bytesIn(total) };
}

/** What a failed pull printed, as plain text and without its layers. */
export function withoutLayers(output: string): string {
  const lines = output.split("\n").flatMap((line) => {
    const json: JsonLine | undefined = jsonObjectIn(line);
    if (!json) return layerEventIn(line).id ? [] : [line];
    const isRoutine = json.parent_id || json.level === "warning" || /^Pull(ing|ed)$/.test(json.text ?? "");
    return isRoutine
      ? []
      : [json.message ?? json.msg ?? [json.id, json.text, json.details ?? json.status].filter(Boolean).join(" ")];
  });
  return lines.join("\n");
}

/** The step that a line of BuildKit or of the classic builder begins, such as "2/5 RUN make". */
export function buildStepIn(line: string): string | undefined {
  const [, number, command = ""] =
    /^Step (\d+\/\d+) : (.*)/.exec(line) ?? /^#\d+ \[(?:\S+ +)*?(\d+\/\d+)\] (.*)/.exec(line) ?? [];
  return number && `step ${number} ${maskOutput(command)}`;
}

function bytesIn(size = ""): number | undefined {
  const [, amount, unit = ""] = /^([\d.]+)([kMGT]?)B$/.exec(size) ?? [];
  return amount ? Number(amount) * 1000 ** (unit ? "kMGT".indexOf(unit) + 1 : 0) : undefined;
}
