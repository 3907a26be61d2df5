// Draws offsets, zones and `cumulate`.
import { CUMULATE } from "../checker/cumulate.js";
import { aheadMs, type ZoneName, ZONES } from "../checker/edges.js";
import { type Job, Random, type Statement } from "../checker/index.js";
import type { Plan } from "./plan.js";
import { drawSeries } from "./series.js";

/** No real clock changes within the minute that a seed lasts, so `Intl` is taught the oracle's zones. */
Intl.DateTimeFormat = new Proxy(Intl.DateTimeFormat, {
  construct(Real, [locales, options]: [string?, Intl.DateTimeFormatOptions?]) {
    const zone = options?.timeZone ?? "";
    if (!(zone in ZONES)) return new Real(locales, options);
    const format = (timeMs: number) => {
      const ms = aheadMs(zone as ZoneName, timeMs);
      return `GMT${ms < 0 ? "-" : "+"}${new Date(Math.abs(ms)).toISOString().slice(11, 19)}`;
    };
    return { format };
  },
});

/** An eighth of the seeds whose queries all have windows. Only SQL can say an offset, and only with checkpoints do seeds have SQL. */
export function withEdges(plan: Plan): Plan {
  const random = new Random(4_000_000_007 + plan.seed).fork();
  if (plan.shape === "flush" || plan.seed % 7 === 6 || random.chance(7 / 8)) return plan;
  const offsetMs = plan.checkpoints === "on" && random.chance(0.5) ? random.pick([500, 1000, 2750, -1000]) : undefined;
  const zone = offsetMs === undefined || random.chance(0.6) ? random.pick(Object.keys(ZONES) as ZoneName[]) : undefined;
  return { ...plan, job: { ...plan.job, offsetMs, zone } };
}

export function hasEdges({ offsetMs, zone }: Job): boolean {
  return offsetMs !== undefined || zone !== undefined;
}

export function drawCumulate(statement: Statement, random: Random, plan: Plan): Statement {
  const sizeMs = random.pick([2000, 3000, 3000, 6000]);
  const steps = { ...statement, sizeMs, slideMs: sizeMs, periodMs: sizeMs * random.int(2, 6) };
  return hasEdges(statement) || random.chance(0.7) ? { ...steps, kind: CUMULATE } : drawSeries(steps, random, plan);
}
