import type { Container } from "../docker/inventory";
import { type RulesOf, rulesInLabels } from "../docker/service-rules";
import type { StackEntry } from "../host/entries";
import type { RecordReader } from "../host/record";

/** The rules that the last deploy put in the host's record, and else those in the container's labels. */
export function recordedRules(record: RecordReader): RulesOf {
  return (container) => {
    const recorded = record.get("stacks", container.project ?? "")?.services[container.service ?? ""];
    return (container.oneOff ? undefined : recorded?.rules) ?? rulesInLabels(container);
  };
}

/** A rollback makes a finished job's container again, and does not run it a second time. */
export function standsForFinishedJob({ id, service = "", state }: Container, entry?: StackEntry): boolean {
  const recorded = entry?.services[service];
  return state === "created" && Boolean(recorded?.finished && recorded.containers?.includes(id));
}
