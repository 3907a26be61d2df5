/** Whether `DEDUPLICATE_BY` fits the queries and the other settings. */
import type { Definition } from "../query/plan/definition.js";
import { readsElement } from "../query/expressions/elements.js";
import { type Expression, memberPathOf } from "../query/expressions/syntax.js";
import { castTypeOf } from "../query/expressions/types.js";
import { draftPlan, type Plan } from "../query/plan/plan.js";
import { topicsRead } from "./definitions.js";
import type { Draft } from "./draft.js";
import type { Needs, Settings } from "./settings.js";

export function checkDeduplication(
  draft: Draft,
  settings: Settings,
  needs: Needs,
  definitions: readonly Definition[],
): void {
  if (!draft.has("DEDUPLICATE_BY")) {
    if (draft.has("DEDUPLICATE_WITHIN")) draft.require("DEDUPLICATE_BY", "DEDUPLICATE_WITHIN needs the events' id");
    return;
  }

  for (const definition of definitions) {
    const { plan } = draftPlan(definition);
    const fault = plan && (readFault(plan, settings) ?? (needs.kafka && shardsFault(plan, definition, settings)));
    if (fault !== undefined) return draft.fault("DEDUPLICATE_BY", fault);
  }
}

function readFault({ id, unnests }: Plan, { enrichUrl, enrichAs }: Settings): string | undefined {
  if (id.some((part) => readsElement(part, unnests))) {
    return "reads an element of UNNEST, but an event is kept or dropped whole; name a member of the event";
  }
  if (enrichUrl !== undefined && id.some((part) => readsElement(part, [{ name: enrichAs }]))) {
    return "reads the look-up's answer, but duplicates are dropped before it is asked for; name a member of the event";
  }
  return undefined;
}

/** Each shard knows the ids of its own partitions alone. */
function shardsFault({ id }: Plan, { from }: Definition, { shards, kafkaTopics }: Settings): string | undefined {
  if (!(shards > 1)) return undefined;
  const calls = id.flatMap(wholePartsOf).flatMap((part) => {
    return part.kind === "call" && (part.name !== "key" || memberPathOf(part).length === 0) ? [part.name] : [];
  });
  const topics = from?.startsWith("/") === false ? [from] : topicsRead(from, kafkaTopics);
  const lacking = [
    ...(topics.length > 1 || topics[0] instanceof RegExp ? (calls.includes("topic") ? [] : ["topic()"]) : []),
    ...(calls.some((name) => name === "key" || name === "key_hex" || name === "partition") ? [] : ["partition()"]),
  ];
  if (lacking.length === 0) return undefined;
  const or = lacking.includes("partition()") ? " (or key())" : "";
  return (
    "does not go with SHARDS, since a shard sees only the copies in its own partitions; " +
    `if all copies of an event go to one, add ${lacking.join(", ")}${or} to the list, and otherwise unset SHARDS`
  );
}

/** The expressions whose whole values an id has. */
function wholePartsOf(part: Expression): readonly Expression[] {
  if (part.kind !== "call") return [part];
  if (part.name === "||") return part.args.flatMap(wholePartsOf);
  return castTypeOf(part) === "text" ? wholePartsOf(part.args[0] as Expression) : [part];
}
