import { type CommandSpecs, JSON_OPTION as json } from "../command.js";

export const JOB_COMMANDS: CommandSpecs = {
  run: {
    operand: "[FILE | - | tcp://HOST:PORT]",
    summary: "Run the job, from Kafka unless an input is named.",
    options: {
      drain: { doc: "Read to the topics' present end, write the windows that have ended, and exit." },
      "close-windows": { doc: "Drain, and write the unfinished windows too." },
    },
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", influx: true, definition: true }),
    load: () => import("../commands/run.js"),
  },
  preview: {
    operand: "[FILE | -]",
    summary: "Print the points that run would write. It changes nothing.",
    options: { output: { value: "table|csv|json|line", doc: "The form to print. Default: table." }, json },
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", definition: true }),
    load: () => import("../commands/preview.js"),
  },
  status: {
    summary: "Show where a job stands, whether it runs or not.",
    options: { json },
    needs: () => ({ kafka: "cluster" }),
    load: () => import("../commands/status.js"),
  },
};
