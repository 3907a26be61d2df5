/** Keeps a job off the consumer group of another program, whose offsets are that program's way back. */
import { offsetMetadataIn } from "../checkpoint/offset-metadata.js";
import type { Settings } from "../../config/settings.js";
import { ConfigError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import type { OffsetStore } from "../ports/ports.js";

/** How many of the other program's topics a refusal names. */
const TOPICS_NAMED = 3;

/**
 * Throws where the group has members, since no replica ever joins it, or has offsets that Weir did not commit.
 * `mayOverwrite` allows those. Once the job has committed, offsets for topics that it does not read do not matter.
 */
export async function refuseForeignGroup(
  store: OffsetStore,
  { kafkaGroupId, kafkaTopics }: Settings,
  mayOverwrite: boolean,
  signal: AbortSignal,
): Promise<void> {
  const { members, offsets } = await store.describe(signal);
  const refuse = (found: string, takeOver: string): never => {
    const message = `${kafkaGroupId} is another program's group: it has ${found}. Give this job an id of its own. ${takeOver}`;
    throw new ConfigError([{ setting: "KAFKA_GROUP_ID", message }]);
  };
  const takeOver =
    "run the job with KAFKA_START_FROM=committed, which overwrites its offsets. A job with no checkpoint goes on from them.";
  if (members > 0) refuse(`${formatCount(members, "member")} now`, `Or stop that program and ${takeOver}`);
  const isRead = (name: string): boolean =>
    kafkaTopics.some((topic) => (topic instanceof RegExp ? topic.test(name) : topic === name));
  const foreign = offsets.filter((offset) => offsetMetadataIn([offset]).length === 0);
  const atRisk = foreign.filter(({ topic }) => foreign.length === offsets.length || isRead(topic));
  if (mayOverwrite || atRisk.length === 0) return;
  const topics = [...new Set(atRisk.map(({ topic }) => topic))].sort().slice(0, TOPICS_NAMED).join(", ");
  refuse(`offsets for ${topics} that Weir did not commit`, `Or, once that program is stopped for good, ${takeOver}`);
}

/** Whether a job that has no checkpoint starts from the offsets that its group has. */
export function startsFromCommitted({ kafkaStartFrom, restoreFrom }: Settings): boolean {
  return kafkaStartFrom === "committed" && restoreFrom === undefined;
}
