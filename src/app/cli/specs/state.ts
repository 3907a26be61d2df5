import { type CommandSpecs, JSON_OPTION as json } from "../command.js";

export const STATE_COMMANDS: CommandSpecs = {
  "savepoint create": {
    operand: "NAME",
    summary: "Copy the job's last checkpoint to SAVEPOINT_URL.",
    options: { stop: { doc: "Stop every replica of the job first." }, json },
    needs: ({ options }) => (options.stop ? { kafka: "cluster" } : { checkpoints: true }),
    load: () => import("../commands/savepoint-create.js"),
  },
  "savepoint list": {
    summary: "List the savepoints, oldest first.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("../commands/savepoint.js")).list,
  },
  "savepoint inspect": {
    operand: "NAME",
    summary: "Verify a savepoint and show what it holds.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("../commands/savepoint.js")).inspect,
  },
  "savepoint delete": {
    operand: "NAME",
    summary: "Delete a savepoint.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("../commands/savepoint.js")).remove,
  },
  checkpointing: {
    summary: "Show how a job takes checkpoints, or change that while it runs.",
    options: {
      enabled: { value: "true|false", doc: "Turn checkpoints on or off." },
      interval: { value: "DURATION", doc: "The longest time between checkpoints." },
      "min-pause": { value: "DURATION", doc: "The shortest time from the end of one to the next." },
      default: { doc: "Return to on, 60s and 5s." },
      json,
    },
    needs: () => ({ kafka: "cluster" }),
    load: () => import("../commands/checkpointing.js"),
  },
  reset: {
    summary: "Forget a stopped job's open windows, and start again from another place.",
    options: {
      to: { value: "earliest|latest|TIME", doc: "Where the job starts again." },
      rewrite: { doc: "Write the windows that were written before again." },
      yes: { doc: "Do it. Without this, only say what would be done." },
    },
    needs: () => ({ kafka: "topics", definition: true }),
    load: () => import("../commands/reset.js"),
  },
};
