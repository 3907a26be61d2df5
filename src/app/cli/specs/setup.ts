import { type CommandSpecs, JSON_OPTION as json } from "../command.js";

export const SETUP_COMMANDS: CommandSpecs = {
  check: {
    summary: "Try Kafka, InfluxDB and sample events, and say how to mend each fault. It changes nothing.",
    options: { json },
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("../commands/check.js"),
  },
  topics: {
    summary: "Print the topics, groups, transactional ids and ACLs that the job needs.",
    options: {
      create: { doc: "Make the job's own topics too." },
      principal: { value: "User:NAME", doc: "Whom the ACLs are for. Default: the job's login." },
      json,
    },
    needs: () => ({ kafka: "topics" }),
    load: () => import("../commands/topics.js"),
  },
};
