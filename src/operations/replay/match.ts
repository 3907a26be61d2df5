/** Finds the failure that each offer answers. An offer gives the bytes; all else is the topic's word, while it has one. */
import { createHash } from "node:crypto";
import type { CheckpointHeader } from "../../runtime/checkpoint/checkpoint.js";
import { systemClock } from "../../base/clock.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import type { Journal } from "../../runtime/ports/world.js";
import { partitionName } from "../../base/record.js";
import { type DeadLetter, eventId, pointId } from "../../engine/ledger/dead-letter.js";
import type { Offer, Unfit } from "../dead-letters/offers.js";
import { type Filter, matches, type DeadLetterReader } from "../dead-letters/reader.js";
import { Spool } from "./spool.js";

/** Letters reach the topic in the order of their times, give or take this much. */
const DISORDER_MS = 60_000;

export type Match = Offer | Unfit | "already replayed";

export interface Matching {
  readonly journal: Journal;
  readonly letterReader: DeadLetterReader;
  readonly header: CheckpointHeader;
  readonly filter: Filter;
  /** The archive holds every failure of an id. In a person's file, two versions of one letter are a mistake. */
  readonly isArchive: boolean;
}

/** What is known of one offered id. It holds no value, so its size does not grow with the event's. */
interface Case {
  offered: { readonly place: string; readonly attempts: number; readonly digest: string };
  /** The digests of its replays. */
  readonly tried: string[];
  /** The digests of its letters that were cut short. */
  readonly cut: string[];
  /** The id that its latest letter has. A point's id follows from its line, so a correction changes it. */
  id: string;
  latest?: DeadLetter;
}

export async function* matchOffers(
  offers: AsyncIterable<Offer | Unfit>,
  job: Matching,
  signal: AbortSignal,
): AsyncGenerator<Match, void> {
  const cases = new Map<string, Case>();
  const spool = new Spool();
  try {
    for await (const offer of offers) {
      const unfit = "fault" in offer ? offer : enter(offer, cases, job.isArchive);
      if (unfit === undefined) await spool.add(offer as Offer);
      else yield unfit;
    }
    await recallReplays(cases, job, signal);
    const expiredBeforeMs = await recallLetters(cases, job);
    for await (const { place, letter } of spool.read()) {
      const known = cases.get(letter.id) as Case;
      if (known.offered.place !== place || !matches(job.filter, known.latest ?? letter)) continue;
      if (known.latest || known.tried.length > 0 || mayHaveExpired(letter, expiredBeforeMs, job.header)) {
        yield answer({ place, letter }, known, job.letterReader);
      } else {
        yield { place, fault: `the job has no dead letter ${letter.id}; keep the id that the export gave it` };
      }
    }
  } finally {
    await spool.close();
  }
}

function enter({ place, letter }: Offer, cases: Map<string, Case>, isArchive: boolean): Unfit | undefined {
  const { id, attempts } = letter;
  const offered = { place, attempts, digest: digestOf(letter) };
  const known = cases.get(id);
  if (known === undefined) cases.set(id, { offered, id, tried: [], cut: [] });
  else if (!isArchive && known.offered.digest !== offered.digest) {
    return { place, fault: `${known.offered.place} gives other bytes for ${id}; keep one of the two` };
  } else if (attempts > known.offered.attempts) known.offered = offered;
  return undefined;
}

async function recallReplays(cases: Map<string, Case>, { journal }: Matching, signal: AbortSignal): Promise<void> {
  const successors = new Map<string, Case>();
  for await (const command of commandsBefore(Infinity, journal, systemClock, signal)) {
    if (command.kind !== "replay") continue;
    const { letter } = command;
    const known = cases.get(letter.id) ?? successors.get(letter.id);
    known?.tried.push(digestOf(letter));
    if (known === undefined || letter.origin !== undefined) continue;
    const id = pointId(String(letter.value));
    // A successor that is offered itself speaks for itself.
    if (cases.has(id)) continue;
    known.id = id;
    successors.set(id, known);
  }
}

/** Gives the time before which the topic may have lost letters: -Infinity where it has lost none. */
async function recallLetters(cases: Map<string, Case>, { letterReader, header }: Matching): Promise<number> {
  const byId = new Map([...cases.values()].map((known) => [known.id, known]));
  let oldestMs = Infinity;
  let unseen = Object.values(header.core.deadLetters).reduce((sum, count) => sum + count, header.counts.refused);
  for await (const { letter, state } of letterReader.all()) {
    oldestMs = Math.min(oldestMs, letter.timeMs);
    unseen--;
    const known = cases.get(letter.id) ?? byId.get(letter.id);
    if (known === undefined) continue;
    if (letter.truncatedFrom !== undefined) known.cut.push(digestOf(letter));
    if (state !== "superseded") known.latest = { ...letter, value: null, message: "", stack: "" };
  }
  return unseen > 0 || (letterReader.span?.firstOffset ?? 0) > 0 ? oldestMs + DISORDER_MS : -Infinity;
}

/** Whether the topic may once have held this letter: it is whole, old enough, and of a record that the job has read. */
function mayHaveExpired(letter: DeadLetter, expiredBeforeMs: number, header: CheckpointHeader): boolean {
  const { id, origin, errorClass, timeMs, attempts } = letter;
  const isWhole = errorClass !== "" && timeMs > 0 && Number.isSafeInteger(attempts) && attempts > 0;
  if (!isWhole || timeMs >= expiredBeforeMs) return false;
  if (origin === undefined) return true;
  const partition = header.core.partitions.find((it) => partitionName(it) === partitionName(origin));
  const readUntil = partition?.rereadUntil ?? partition?.nextOffset ?? 0;
  return id === eventId(origin, origin.index) && origin.offset < readUntil;
}

function answer({ place, letter }: Offer, { latest, tried, cut }: Case, letterReader: DeadLetterReader): Match {
  const failure = latest ?? letter;
  if (failure.attempts <= letterReader.replays.attemptsOf(failure.id)) return "already replayed";
  const isCut = latest === undefined ? letter.truncatedFrom !== undefined : cut.includes(digestOf(letter));
  const corrected: DeadLetter = {
    ...failure,
    value: letter.value,
    // A line of an id and a value alone keeps the rest of its record.
    key: letter.key ?? failure.key,
    headers: letter.headers.length > 0 ? letter.headers : failure.headers,
    truncatedFrom: isCut ? (letter.truncatedFrom ?? failure.truncatedFrom) : undefined,
  };
  // Bytes that have failed again are tried once more only from an export of that very failure.
  const isOfLatest = letter.attempts === failure.attempts && letter.timeMs === failure.timeMs;
  const wasTried = isCut ? tried.length > 0 : tried.includes(digestOf(corrected));
  return wasTried && !isOfLatest ? "already replayed" : { place, letter: corrected };
}

function digestOf({ key, value, headers }: DeadLetter): string {
  const hash = createHash("sha256");
  for (const part of [key, value, ...headers.flatMap((header) => [header.key, header.value])]) {
    hash.update(`${part?.length}:`).update(part ?? "");
  }
  return hash.digest("base64");
}
