// `npm run bench:growth`: how Weir's time, memory and checkpoints grow with its input and its state.
// Arguments name the tables to make; by default it makes all.
import { benchCheckpoints, benchSlowLink } from "./growth/checkpoints.js";
import { benchDeadLetters } from "./growth/dead-letters.js";
import { benchInput } from "./growth/input.js";
import { measureMemory } from "./growth/memory.js";
import { benchQueries } from "./growth/queries.js";
import { benchReplay, benchWindowOrder } from "./growth/windows.js";
import { withStack } from "./setup.js";

const TABLES = {
  input: benchInput,
  queries: benchQueries,
  checkpoints: benchCheckpoints,
  "slow-link": benchSlowLink,
  "window-order": benchWindowOrder,
  replay: benchReplay,
  "dead-letters": benchDeadLetters,
  memory: measureMemory,
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !(name in TABLES));
if (unknown !== undefined)
  throw new Error(`There is no table ${unknown}; name any of ${Object.keys(TABLES).join(", ")}.`);

await withStack(async (stack) => {
  Object.assign(process.env, stack.env);
  for (const [name, print] of Object.entries(TABLES)) {
    if (asked.length > 0 && !asked.includes(name)) continue;
    await print(stack);
    console.log();
  }
});
