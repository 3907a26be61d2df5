/** What a replay has done or would do: as `--json` prints it, and in sentences. It counts an event once. */
import { formatCount, formatNumber } from "../../base/format.js";
import { sumOf } from "../../runtime/checkpoint/sums.js";
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import type { ReplayFailure } from "./failures.js";
import { NO_REPAIRS, type ReplayBatch, type ReplayOutcome } from "./replay.js";
import type { Screened } from "./screen.js";

/** A member that may be missing is there only where it has something to say. */
interface LeftAlone {
  readonly alreadyReplayed: number;
  readonly refused: number;
  readonly removed?: number;
  readonly duplicates?: number;
}

type InQuery<Count extends string> = Readonly<Record<Count | "refused", number>> & { readonly name: string };

export interface Foreseen extends LeftAlone {
  readonly wouldReplay: number;
  readonly wouldRedefine?: number;
  readonly wouldFailAgain?: number;
  readonly failures?: readonly ReplayFailure[];
  readonly wouldNotRepair?: string;
  readonly queries?: readonly InQuery<"wouldReplay" | "wouldFailAgain">[];
}

export interface Done extends LeftAlone {
  readonly takenIn: number;
  readonly failedAgain: number;
  readonly failures: readonly ReplayFailure[];
  /** By the job, while the replay lasted. */
  readonly repairedWindows: number;
  readonly unrepairedWindows: number;
  readonly queries?: readonly InQuery<"takenIn" | "failedAgain" | "repairedWindows" | "unrepairedWindows">[];
}

const WORDS = {
  wouldReplay: "to take in",
  wouldFailAgain: "to fail again",
  takenIn: "taken in",
  failedAgain: "failed again",
  refused: "refused",
} as const;

function leftAlone({ alreadyReplayed, refused, removed, duplicates }: Screened): LeftAlone {
  return { alreadyReplayed, refused: refused.size, removed: removed || undefined, duplicates: duplicates || undefined };
}

/** Of a job with several queries, those that have any count. */
function byQuery<Counts extends Record<string, number>>(
  { names }: ReplayBatch,
  { refused }: Screened,
  countsIn: (name: string) => Counts,
): ({ name: string; refused: number } & Counts)[] | undefined {
  if (!names.areSeveral) return undefined;
  return names.all?.flatMap((name) => {
    const counts = { ...countsIn(name), refused: refused.in(name) };
    return Object.values<number>(counts).some((count) => count > 0) ? [{ name, ...counts }] : [];
  });
}

export function foreseenOf(batch: ReplayBatch, screened: Screened): Foreseen {
  const { tally: failed, first } = screened.wouldFailAgain;
  return {
    wouldReplay: batch.tally.size - failed.size,
    wouldRedefine: batch.redefinedWindows || undefined,
    ...(failed.size > 0 && { wouldFailAgain: failed.size, failures: first }),
    wouldNotRepair: screened.wouldNotRepair,
    ...leftAlone(screened),
    queries: byQuery(batch, screened, (name) => {
      return { wouldReplay: batch.tally.in(name) - failed.in(name), wouldFailAgain: failed.in(name) };
    }),
  };
}

export function doneOf(batch: ReplayBatch, screened: Screened, { failures, repairs }: ReplayOutcome): Done {
  const { tally: failed } = failures;
  const total = sumOf([NO_REPAIRS, ...repairs.values()]);
  return {
    takenIn: batch.tally.size - failed.size,
    failedAgain: failed.size,
    failures: failures.first,
    repairedWindows: total.done,
    unrepairedWindows: total.abandoned,
    ...leftAlone(screened),
    queries: byQuery(batch, screened, (name) => {
      const { done: repairedWindows, abandoned: unrepairedWindows } = repairs.get(name) ?? NO_REPAIRS;
      const failedAgain = failed.in(name);
      return { takenIn: batch.tally.in(name) - failedAgain, failedAgain, repairedWindows, unrepairedWindows };
    }),
  };
}

export function describeForeseen(foreseen: Foreseen, batch: ReplayBatch): string[] {
  const { wouldReplay, wouldRedefine, wouldFailAgain, failures = [], wouldNotRepair } = foreseen;
  const lines = [
    [`Would replay ${formatCount(wouldReplay, nounOf(batch))}.`, ...describeLeftAlone(foreseen)].join(" "),
    ...describeQueries(foreseen.queries, batch),
    wouldRedefine !== undefined && `Would repair ${formatCount(wouldRedefine, "closed window")} by today's definition.`,
    wouldNotRepair !== undefined && `Would give a repair up. ${wouldNotRepair}`,
    wouldFailAgain !== undefined && `Would fail again: ${formatNumber(wouldFailAgain)}.`,
    ...failures.map(describeFailure),
  ];
  return lines.filter((line) => line !== false);
}

export function describeDone(done: Done, batch: ReplayBatch, measurement: string | undefined): string[] {
  const { takenIn, repairedWindows, unrepairedWindows, failedAgain, failures } = done;
  const into = measurement === undefined ? "" : `, into measurement ${measurement}`;
  const lines = [
    takenIn + failedAgain === 0 ? "Nothing to replay." : `Took in ${formatCount(takenIn, nounOf(batch))}.`,
    ...describeQueries(done.queries, batch),
    repairedWindows > 0 && `Repaired ${formatCount(repairedWindows, "closed window")}${into}.`,
    batch.redefinedWindows > 0 &&
      `Today's definition holds for ${formatCount(batch.redefinedWindows, "closed window")} from now on.`,
    unrepairedWindows > 0 &&
      `Could not repair ${formatCount(unrepairedWindows, "window")}. The job's log says why; ` +
        "once that is mended, run `weir audit --repair`.",
    ...describeLeftAlone(done),
    failedAgain > 0 && `Failed again, and open once more: ${formatNumber(failedAgain)}.`,
    ...failures.map(describeFailure),
    failedAgain > new Set(failures.map(({ id }) => id)).size && "  `weir dlq list` shows the rest.",
  ];
  return lines.filter((line) => line !== false);
}

/** With several queries an event may have several letters. */
function nounOf({ names, hasPoints }: ReplayBatch): string {
  return names.areSeveral && !hasPoints ? "event" : "dead letter";
}

function describeLeftAlone({ alreadyReplayed, refused, removed, duplicates }: LeftAlone): string[] {
  const lines = [
    duplicates !== undefined && `Duplicates among them, which count as filtered: ${formatNumber(duplicates)}.`,
    alreadyReplayed > 0 && `Already replayed, and left alone: ${formatNumber(alreadyReplayed)}.`,
    removed !== undefined && `Of queries that the job no longer has, and left alone: ${formatNumber(removed)}.`,
    refused > 0 && `Cannot be replayed as they are: ${formatNumber(refused)}. Export and correct them.`,
  ];
  return lines.filter((line) => line !== false);
}

/** Nothing where all the job's queries fare alike. */
function describeQueries(
  queries: readonly (Partial<Record<keyof typeof WORDS, number>> & { readonly name: string })[] = [],
  { names }: ReplayBatch,
): string[] {
  const told = queries.map((query) => {
    const counts = Object.entries(WORDS).flatMap(([member, words]) => {
      const count = query[member as keyof typeof WORDS] ?? 0;
      return count > 0 ? [`${formatNumber(count)} ${words}`] : [];
    });
    return { name: query.name, counts: counts.join(", ") };
  });
  if (told.length === names.all?.length && told.every(({ counts }) => counts === told[0]?.counts)) return [];
  return told.filter(({ counts }) => counts !== "").map(({ name, counts }) => `  ${name}: ${counts}`);
}

function describeFailure({ id, reason, message, queries }: ReplayFailure): string {
  return `  ${id} (${reason}${queries === undefined ? "" : `, in ${mentionQueries(queries)}`}): ${message}`;
}
