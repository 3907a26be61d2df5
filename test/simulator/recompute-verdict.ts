// Shows the checker what a run with recomputes has left behind.
import { DropLog } from "../../src/engine/duplicates/drop-log.js";
import { type DeadLetter, letterFor } from "../../src/engine/ledger/dead-letter.js";
import {
  type Checkpoint,
  definitionIn,
  eachAlone,
  nameIn,
  type QueryCheckpoint,
} from "../../src/runtime/checkpoint/checkpoint.js";
import { commandIn } from "../../src/runtime/commands/commands.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { idOf, type InputEvent, type Job, jobsOf, MEASUREMENT, nameOf } from "../checker/index.js";
import { endOf } from "../checker/edges.js";
import { checkLedger } from "../checker/ledger.js";
import { judge, partitionOf } from "../checker/oracle.js";
import { checkRecomputed, type Note, openLetters, type QueryStory, windowsLacking } from "../checker/recomputed.js";
import { parseLine } from "../support/line-protocol.js";
import { diffPoints, type Point, pointKey } from "../support/points.js";
import { audited } from "./audit.js";
import type { Cluster } from "./cluster.js";
import { START_MS } from "./plan.js";
import { earliestStart } from "./start.js";
import type { SimulatedEvent } from "./traffic.js";

/** It must run in the simulation's time. */
export async function checkRecomputes(cluster: Cluster, last: Checkpoint): Promise<string[]> {
  const faults: string[] = [];
  for (const query of eachAlone(last)) {
    const job = jobsOf(cluster.deploys.lists.at(-1)!).find((it) => nameOf(it) === nameIn(query))!;
    const story = storyOf(cluster, job, query);
    const own = [...checkRanges(cluster, story, query), ...checkAsked(cluster, story, query)];
    if (query.eras.some(({ recomputed }) => recomputed)) own.push(...(await checkAudit(cluster, story, query)));
    const ledger = { ...query.core.ledger, ...query.counts, buffered: query.lines.length };
    own.push(...checkLedger(ledger, [], {}).filter((it) => /add up|is -/.test(it)));
    faults.push(...own.map((it) => `${nameIn(query)}: ${it}`));
  }
  return faults;
}

function noteOf({ origin, value, attempts, countedFromMs }: DeadLetter): Note {
  return { ...origin!, value: value && String(value), attempts, countedFromMs };
}

function replayOf(letter: DeadLetter, { deduplication }: QueryCheckpoint): Note {
  const isCopy = new DropLog(deduplication).replays.has(`${letter.id} ${letter.attempts}`);
  return noteOf(isCopy ? { ...letter, value: null } : letter);
}

function wasDropped({ rules }: DropLog, event: InputEvent): boolean | undefined {
  return rules[0]?.of(partitionOf(event)).wasDropped(event.offset, event.index ?? 0);
}

const commandsOf = ({ kafka }: Cluster) => kafka.inbox.records.map((it) => ({ ...commandIn(it)!, offset: it.offset }));

function lettersOf({ kafka }: Cluster, { aliases }: QueryCheckpoint, count = Infinity): DeadLetter[] {
  const all = kafka.deadLetters.records.slice(0, count).map((it) => fromRecord(it) as DeadLetter);
  return all.flatMap((it) => (it.origin && letterFor(it, aliases)) ?? []);
}

function storyOf(cluster: Cluster, job: Job, query: QueryCheckpoint): QueryStory {
  const { plan, influx, deploys } = cluster;
  const { events: all, idleMayClose } = earliestStart(cluster, job);
  // Other seeds check which copies the job drops.
  const log = new DropLog(query.deduplication);
  const events = all.map((it) => (wasDropped(log, it) ? { ...it, isDuplicate: true as const } : it));
  const lives = deploys.lists.flatMap(jobsOf).filter((it) => nameOf(it) === nameOf(job));
  const skipsPast = plan.start !== "earliest" && plan.start !== "expired";
  return {
    ...{ job, events },
    letters: lettersOf(cluster, query).map(noteOf),
    replays: commandsOf(cluster)
      .flatMap((it) => (it.kind === "replay" && letterFor(it.letter, query.aliases)) || [])
      .map((it) => replayOf(it, query)),
    stored: [...influx.destination(job.destination).stored.values()]
      .map(parseLine)
      .filter(({ measurement }) => measurement === (job.measurement ?? MEASUREMENT)),
    mayLack: (event, endMs) =>
      (skipsPast && (event as SimulatedEvent).atMs < START_MS + plan.stormMs) ||
      (typeof idleMayClose === "function" && idleMayClose(event, endMs)),
    mayHaveLate:
      skipsPast || job.kind !== undefined || lives.some((it) => it.sizeMs !== job.sizeMs || it.slideMs !== job.slideMs),
  };
}

/** Those that the last definition has made, whenever that was. */
function rangesOf({ eras }: QueryCheckpoint) {
  const today = JSON.stringify(definitionIn({ eras }));
  return eras.flatMap(({ recomputed, definition, fromMs, ended }, at) =>
    recomputed && !ended && JSON.stringify(definition) === today
      ? { ...recomputed, fromMs: fromMs!, toMs: eras[at + 1]!.fromMs! }
      : [],
  );
}

function checkRanges(cluster: Cluster, story: QueryStory, query: QueryCheckpoint): string[] {
  const commands = commandsOf(cluster);
  const tracedBy = (run: string) =>
    commands.flatMap((it) => (it.kind === "lineage" && it.run === run ? it.lineage : []));
  /** By whichever has made the window last, the job or a recompute. */
  const madeOf = (startMs: number) => {
    const { recomputed } = query.eras.findLast(({ fromMs }) => (fromMs ?? -Infinity) <= startMs) ?? {};
    return (recomputed ? tracedBy(recomputed.run) : query.lineage).find(([ms]) => ms === startMs)?.[1];
  };
  return rangesOf(query).flatMap(({ run, adopts, fromMs, toMs }) => {
    const lineage = new Map(tracedBy(run));
    const lastMs = Math.max(...lineage.keys());
    const took = (event: InputEvent, startMs: number) =>
      (startMs > lastMs ? madeOf(startMs) : lineage.get(startMs))?.some(([name, first, last, index]) => {
        const isBefore = event.offset < last || (event.offset === last && (event.index ?? 0) <= index);
        return name === partitionOf(event) && event.offset >= first && isBefore;
      }) === true;
    const others = commands.flatMap((it) =>
      it.kind === "replay" && it.offset < (adopts?.inboxOffset ?? 0) ? it.letter : [],
    );
    const adopted = [
      ...new Map(others.map((it) => [it.id, { ...replayOf(it, query), countedFromMs: adopts!.beforeMs }])).values(),
    ];
    // Where the job has not judged the events, any copy may be the one that stays. The audit must still agree.
    const log = new DropLog(query.deduplication);
    const isUnjudged = (it: InputEvent) =>
      wasDropped(log, it) === undefined && [...lineage.keys()].some((ms) => took(it, ms));
    if (cluster.plan.deduplicate && story.events.some(isUnjudged)) return [];
    const read = new Set(story.events.map(idOf));
    return checkRecomputed(story, {
      fromMs,
      toMs,
      traced: [...lineage.keys()],
      took,
      adopted: adopted.filter((it) => read.has(idOf(it))),
    });
  });
}

/** A recompute that has ended has taken every closed window that it was asked for, and the letters that count in them. */
function checkAsked(cluster: Cluster, story: QueryStory, query: QueryCheckpoint): string[] {
  const { job } = story;
  const ranges = rangesOf(query);
  const isReshaped = query.eras.some(
    ({ definition }) =>
      definition.windowSizeMs !== definitionIn(query).windowSizeMs ||
      definition.windowSlideMs !== definitionIn(query).windowSlideMs,
  );
  const isTaken = (startMs: number) => ranges.some((it) => startMs >= it.fromMs && startMs < it.toMs);
  return cluster.recomputes
    .filter(({ name }) => name === nameIn(query))
    .flatMap(({ fromMs, toMs, closedMs, letters }) => {
      // It stops short of an earlier shape's window that it would cut, and of the points that a kind still owes.
      const slackMs = isReshaped || job.kind ? Infinity : 0;
      const isAsked = (startMs: number) =>
        startMs >= fromMs && startMs < toMs && endOf(job, startMs) + slackMs <= closedMs;
      const left = judge(job, story.events).flatMap((it) => it.starts.filter((ms) => isAsked(ms) && !isTaken(ms)));
      const before = new Set(lettersOf(cluster, query, letters).map(({ id, attempts }) => `${id} ${attempts}`));
      const open = openLetters(story).filter((it) => {
        const lacking = windowsLacking(job, it);
        return before.has(`${idOf(it)} ${it.attempts}`) && lacking.length > 0 && lacking.every(isAsked);
      });
      return [
        ...[...new Set(left)].map((startMs) => `the window of ${startMs} was not recomputed`),
        ...open.map((it) => `dead letter ${idOf(it)} counts now, and is still open`),
      ];
    });
}

/** In all the query's windows, whichever definition has made them. */
async function checkAudit(cluster: Cluster, { stored }: QueryStory, query: QueryCheckpoint): Promise<string[]> {
  const { lines, shared } = await audited(cluster, query);
  const computed = lines.map(parseLine);
  const keys = new Set(computed.map(pointKey));
  // An audit does not judge a session or an outer window that reaches into a range recomputed in another shape.
  const isJudged = (it: Point) =>
    keys.has(pointKey(it)) || !shared.some(({ fromMs, toMs }) => it.timeMs >= fromMs && it.timeMs < toMs);
  return diffPoints(stored.filter(isJudged), computed).map((it) => `an audit finds: ${it}`);
}
