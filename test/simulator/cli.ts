// npx tsx test/simulator/cli.ts [--from N] [--seeds COUNT]   runs many seeds, and exits 1 if any fails
// npx tsx test/simulator/cli.ts --seed N [--trace]           runs one, and tells all that happens in it
import { parseArgs } from "node:util";
import { drawPlan } from "./plan.js";
import { simulate, simulateSeeds } from "./simulate.js";

const REPORT_EVERY = 1000;

const text = { type: "string" } as const;
const { values } = parseArgs({ options: { from: text, seeds: text, seed: text, trace: { type: "boolean" } } });

function wholeNumber(name: "from" | "seeds" | "seed", fallback: string): number {
  const given = values[name] ?? fallback;
  if (/^\d{1,9}$/.test(given)) return Number(given);
  console.error(`--${name} is ${given}, but must be a whole number of at most nine digits.`);
  process.exit(2);
}

if (values.seed !== undefined) {
  const plan = drawPlan(wholeNumber("seed", ""));
  if (values.trace) console.log(JSON.stringify(plan));
  const violations = await simulate({ plan, log: values.trace ? console.log : undefined });
  console.log(violations.length === 0 ? `Seed ${plan.seed} passes.` : violations.join("\n"));
  process.exitCode = violations.length === 0 ? 0 : 1;
} else {
  const [from, count] = [wholeNumber("from", "0"), wholeNumber("seeds", "1000")];
  let failed = 0;
  for (let done = 0; done < count;) {
    const step = Math.min(REPORT_EVERY, count - done);
    const reports = await simulateSeeds(from + done, step);
    for (const report of reports) console.log(report);
    failed += reports.length;
    done += step;
    console.log(`${done} of ${count} seeds from ${from}: ${failed} failed`);
  }
  process.exitCode = failed === 0 ? 0 : 1;
}
