import { type CommandSpecs, JSON_OPTION as json } from "../command.js";

export const AUDIT_COMMANDS: CommandSpecs = {
  audit: {
    summary: "Recompute closed windows from Kafka, and compare them with InfluxDB, point by point.",
    options: {
      from: { value: "TIME", doc: "The windows that start at this time or later: ISO 8601, or a span ago such as 2h." },
      to: { value: "TIME", doc: "And before this time. Default: now." },
      repair: { doc: "Write the windows with missing or different points again." },
      json,
    },
    // The checkpoint has the definition. Only a repair may have to run the job.
    needs: ({ options }) => ({ kafka: "topics", influx: true, definition: options.repair === true }),
    load: () => import("../commands/audit.js"),
  },
};
