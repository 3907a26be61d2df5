/**
 * A closed window follows from its records, its dead letters and its replays. Kafka may delete the last two, so the
 * checkpoint records which windows depend on them, and those are not computed again once they are gone.
 */
import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.js";
import type { Reason } from "../../base/event.js";
import { formatTime } from "../../base/format.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import type { Definition } from "../../query/plan/definition.js";
import type { QueryCheckpoint, Dependency } from "../checkpoint/checkpoint.js";
import { firstUnopenedMs } from "../checkpoint/open-windows.js";
import { commandsBefore } from "../commands/command-reader.js";
import { fromRecordOf } from "../dead-letters/headers.js";
import type { Journal } from "../ports/world.js";
import { listPartitionsOnce, scanBatches, wholeAndOpen } from "../source/scan.js";

/** Of one kind. Beyond this, neighbours are merged, which makes a loss concern more windows than it must. */
const DEPENDENCIES_MAX = 64;
/** Under one definition, these events are rejected whenever they are read. */
const REPEATABLE: readonly Reason[] = ["decode", "time", "type"];

/** The windows that start in `[fromMs, untilMs)`. */
type Windows = Pick<Dependency, "fromMs" | "untilMs">;

export const keyOf = ({ id, attempts, timeMs }: DeadLetter): string => `${id} ${attempts} ${timeMs}`;
const kindOf = ({ on, unlessUnder }: Dependency): string => `${on} ${unlessUnder}`;

function digestOf(definition: Definition): string {
  return createHash("sha256").update(JSON.stringify(definition)).digest("hex").slice(0, 12);
}

/** A checkpoint that records none depends on all that its topics ever held. */
export function dependenciesIn(checkpoint: QueryCheckpoint): readonly Dependency[] {
  const { control, core, eras } = checkpoint;
  const untilMs = control.dependencies === undefined ? firstUnopenedMs(checkpoint) : -Infinity;
  if (untilMs === -Infinity) return control.dependencies ?? [];
  const matters = (reason: string): boolean =>
    reason !== "late" && (eras.length > 1 || !REPEATABLE.includes(reason as Reason));
  return [
    ...(Object.keys(core.deadLetters).some(matters) ? [{ on: "letters", fromMs: null, untilMs } as const] : []),
    ...(control.inboxOffset > 0 ? [{ on: "replays", fromMs: null, untilMs } as const] : []),
  ];
}

export function onReplay(letter: DeadLetter, windows: Windows): Dependency {
  return { on: "replays", oldest: keyOf(letter), ...windows };
}

export function onLetter(letter: DeadLetter, definition: Definition, windows: Windows): Dependency {
  const unlessUnder = REPEATABLE.includes(letter.reason) ? digestOf(definition) : undefined;
  return { on: "letters", oldest: keyOf(letter), unlessUnder, ...windows };
}

function widened(older: Dependency, newer: Dependency): Dependency {
  const fromMs = toStoredTime(Math.min(fromStoredTime(older.fromMs), fromStoredTime(newer.fromMs)));
  return { ...older, fromMs, untilMs: Math.max(older.untilMs, newer.untilMs) };
}

/** Adds the newest. Kafka deletes the oldest records first, so an older entry can stand for a newer one. */
export function withDependency(all: readonly Dependency[], added: Dependency): readonly Dependency[] {
  const alike = [...all.filter((it) => kindOf(it) === kindOf(added)), added];
  const mergeAt = (at: number): void =>
    void alike.splice(at, 2, widened(alike[at] as Dependency, alike[at + 1] as Dependency));
  if (added.untilMs <= (alike.at(-2)?.untilMs ?? -Infinity)) mergeAt(alike.length - 2);
  if (alike.length > DEPENDENCIES_MAX) {
    // The time that each would stand for, were it merged with the next.
    const spans = alike.map((_, at) => (alike[at + 1]?.untilMs ?? Infinity) - (alike[at - 1]?.untilMs ?? -Infinity));
    mergeAt(spans.indexOf(Math.min(...spans)));
  }
  return [...all.filter((it) => kindOf(it) !== kindOf(added)), ...alike];
}

/** For when windows of another shape take the place of those in `[fromMs, toMs)`. The longest of either takes `byMs`. */
export function reshapedDependencies(
  all: readonly Dependency[],
  { fromMs, toMs }: { readonly fromMs: number; readonly toMs: number },
  byMs: number,
): Dependency[] {
  return all.map((it) => {
    const [firstMs, untilMs] = [Math.max(fromMs, fromStoredTime(it.fromMs) - byMs), Math.min(toMs, it.untilMs + byMs)];
    return firstMs < untilMs ? widened(it, { ...it, fromMs: firstMs, untilMs }) : it;
  });
}

/** Those of several shards as one list, each kind oldest first. */
export function joinDependencies(all: readonly Dependency[]): Dependency[] {
  const byOldest = new Map<string, Dependency>();
  for (const dependency of all) {
    const key = `${kindOf(dependency)} ${dependency.oldest}`;
    byOldest.set(key, widened(byOldest.get(key) ?? dependency, dependency));
  }
  return [...byOldest.values()].sort((a, b) => a.untilMs - b.untilMs);
}

/** Whether a window that starts in `[firstMs, lastMs]` has this dependency under this definition. */
export function concerns(dependency: Dependency, definition: Definition, firstMs: number, lastMs = firstMs): boolean {
  const { fromMs, untilMs, unlessUnder } = dependency;
  return lastMs >= fromStoredTime(fromMs) && firstMs < untilMs && unlessUnder !== digestOf(definition);
}

/** Those whose records are gone. `unpublished` are dead letters that may not have reached their topic yet. */
export async function lostAmong(
  dependencies: readonly Dependency[],
  job: { readonly journal: Journal; readonly clock: Clock; readonly unpublished: readonly DeadLetter[] },
  signal: AbortSignal,
): Promise<Dependency[]> {
  const { journal, clock, unpublished } = job;
  const lost: Dependency[] = [];
  for (const on of ["letters", "replays"] as const) {
    const open = (wake: () => void): ReturnType<Journal["commands"]> =>
      on === "letters" ? journal.deadLetters(wake) : journal.commands(wake);
    const own = dependencies.filter((it) => it.on === on);
    const unseen = new Set(own.map(({ oldest }) => oldest));
    if (on === "letters") for (const letter of unpublished) unseen.delete(keyOf(letter));
    if (unseen.has(undefined) && (await listPartitionsOnce(open, signal))[0]?.firstOffset === 0)
      unseen.delete(undefined);
    for await (const letter of unseen.size > 0 ? recorded(on, journal, clock, signal) : []) {
      unseen.delete(keyOf(letter));
      if (unseen.size === 0) break;
    }
    lost.push(...own.filter(({ oldest }) => unseen.has(oldest)));
  }
  return lost;
}

/** The letters in the dead-letter topic, or those that the replay topic has taken back. */
export async function* recorded(
  on: Dependency["on"],
  journal: Journal,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<DeadLetter, void> {
  if (on === "replays") {
    for await (const it of commandsBefore(Infinity, journal, clock, signal)) if (it.kind === "replay") yield it.letter;
    return;
  }
  for await (const records of scanBatches((wake) => journal.deadLetters(wake), clock, signal, wholeAndOpen)) {
    for (const record of records) {
      const letter = fromRecordOf(journal.job, record);
      if ("id" in letter) yield letter;
    }
  }
}

export function describeLoss({ on, untilMs }: Dependency): string {
  const what =
    on === "letters"
      ? "DLQ_TOPIC has lost dead letters, which tell what they left out"
      : "the replay topic has lost replays, which tell what they took in";
  return (
    `Windows that start before ${formatTime(untilMs)} cannot be computed again: ${what}. ` +
    "`weir reset --rewrite` judges their events anew."
  );
}
