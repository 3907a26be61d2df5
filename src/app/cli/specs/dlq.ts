import { type CommandSpecs, JSON_OPTION as json, type Option } from "../command.js";

const filter = {
  reason: { value: "REASON,...", doc: "Only these: decode, time, future, late, type, limit, enrich, sink." },
  since: { value: "TIME", doc: "Only those rejected since then: ISO 8601, or a span such as 2h." },
};
const all: Option = { doc: "Add those that were replayed, and the earlier letters of each id." };

export const DLQ_COMMANDS: CommandSpecs = {
  "dlq list": {
    summary: "Show the open dead letters, after their counts by reason.",
    options: { ...filter, all, json },
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("../commands/dlq.js")).list }),
  },
  "dlq export": {
    summary: "Print the open dead letters as NDJSON, to correct and replay.",
    options: { ...filter, all, json: { doc: "Changes nothing: an export is JSON." } },
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("../commands/dlq.js")).exportLetters }),
  },
  "dlq replay": {
    operand: "[FILE | - | ARCHIVE]",
    summary: "Take dead letters back in, and repair their windows: an export, an archive, or all that match.",
    options: { ...filter, "dry-run": { doc: "Check and count them, and change nothing." }, json },
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("../commands/dlq-replay.js"),
  },
};
