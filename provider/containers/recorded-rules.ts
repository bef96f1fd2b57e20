import type { RecordReader } from "../host/record";
import { type RulesOf, rulesInLabels } from "./rules";

/** The rules that the last deploy put in the host's record, and else those in the container's labels. */
export function recordedRules(record: RecordReader): RulesOf {
  return (container) => {
    const recorded = record.get("stacks", container.project ?? "")?.services[container.service ?? ""];
    return (container.oneOff ? undefined : recorded?.rules) ?? rulesInLabels(container);
  };
}
