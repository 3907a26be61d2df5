/** Finds the failure that each offer answers. An offer gives the bytes; all else is the topic's word, while it has one. */
import { createHash } from "node:crypto";
import type { CheckpointHeader } from "../../runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../runtime/checkpoint/sums.js";
import { systemClock } from "../../base/clock.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import { narrowed } from "../../runtime/dead-letters/queries.js";
import type { Journal } from "../../runtime/ports/world.js";
import { partitionName } from "../../base/record.js";
import { type DeadLetter, eventId, pointId } from "../../engine/ledger/dead-letter.js";
import type { PartitionState } from "../../engine/state/state.js";
import type { Offer, Unfit } from "../dead-letters/offers.js";
import { type ReplayClaim, overlap, supersede } from "../dead-letters/claims.js";
import type { QueryNames } from "../dead-letters/query-names.js";
import { type DeadLetterReader, eventLettersIn, type Filter, type ListedLetter } from "../dead-letters/reader.js";
import { Spool } from "./spool.js";

/** Letters reach the topic in the order of their times, give or take this much. */
const DISORDER_MS = 60_000;

/** A letter that needs no replay: it has had one, or its queries are gone. */
export interface Closed {
  readonly id: string;
  readonly state: "replayed" | "removed";
}

export type Match = Offer | Unfit | Closed;

export interface Matching {
  readonly journal: Journal;
  readonly letterReader: DeadLetterReader;
  readonly header: CheckpointHeader;
  readonly filter: Filter;
  /** The archive holds every failure of an id. In a person's file, two versions of one letter are a mistake. */
  readonly isArchive: boolean;
}

/** What a person's line is for if it names no query: all that no other line of its id names. */
const THE_REST = null;

interface Offered extends ReplayClaim<string | typeof THE_REST> {
  readonly place: string;
  readonly digest: string;
}

/** What is known of one offered id. It holds no value, so its size does not grow with the event's. */
interface Case {
  readonly offered: Offered[];
  /** Its replays. */
  readonly tried: { readonly digest: string; readonly queries: readonly string[] }[];
  /** The digests of its letters that were cut short. */
  readonly cut: string[];
  /** When its letters in the topic were made. */
  readonly timesMs: number[];
  /** The id that its latest letter has. A point's id follows from its line, so a correction changes it. */
  id: string;
  /** No two of them have a query in common. */
  readonly latest: ListedLetter[];
}

/** A line gives a match for each letter that it answers. */
export async function* matchOffers(
  offers: AsyncIterable<Offer | Unfit>,
  job: Matching,
  signal: AbortSignal,
): AsyncGenerator<Match, void> {
  const cases = new Map<string, Case>();
  const spool = new Spool();
  try {
    for await (const offer of offers) {
      const unfit = "fault" in offer ? offer : enter(offer, cases, job);
      if (unfit === undefined) await spool.add(offer as Offer);
      else yield unfit;
    }
    await recallReplays(cases, job, signal);
    const expiredBeforeMs = await recallLetters(cases, job);
    for await (const offer of spool.read()) {
      yield* matchesOf(offer, cases.get(offer.letter.id) as Case, expiredBeforeMs, job);
    }
  } finally {
    await spool.close();
  }
}

function enter({ place, letter }: Offer, cases: Map<string, Case>, job: Matching): Unfit | undefined {
  const { id, attempts } = letter;
  const queries = letter.queries === undefined && !job.isArchive ? [THE_REST] : job.letterReader.names.of(letter);
  const offered: Offered = { place, attempts, digest: digestOf(letter), queries };
  const known = cases.get(id) ?? { id, offered: [], tried: [], cut: [], timesMs: [], latest: [] };
  const rivals = known.offered.filter((it) => overlap(it, offered));
  const other = job.isArchive ? undefined : rivals.find(({ digest }) => digest !== offered.digest);
  if (other !== undefined) return { place, fault: `${other.place} gives other bytes for ${id}; keep one of the two` };
  for (const rival of rivals) {
    if (attempts > rival.attempts) supersede(rival, offered);
    else supersede(offered, rival);
  }
  if (offered.queries.length > 0) known.offered.push(offered);
  cases.set(id, known);
  return undefined;
}

async function recallReplays(cases: Map<string, Case>, job: Matching, signal: AbortSignal): Promise<void> {
  const successors = new Map<string, Case>();
  for await (const command of commandsBefore(Infinity, job.journal, systemClock, signal)) {
    if (command.kind !== "replay") continue;
    const { letter } = command;
    const known = cases.get(letter.id) ?? successors.get(letter.id);
    known?.tried.push({ digest: digestOf(letter), queries: job.letterReader.names.of(letter) });
    if (known === undefined || letter.origin !== undefined) continue;
    const id = pointId(String(letter.value), letter.destination);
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
  let unseen = eventLettersIn(header) + pointsIn(header).refused;
  let lastOffset: number | undefined;
  for await (const listed of letterReader.all()) {
    const { letter, state, offset } = listed;
    oldestMs = Math.min(oldestMs, letter.timeMs);
    if (offset !== lastOffset) unseen--;
    lastOffset = offset;
    const known = cases.get(letter.id) ?? byId.get(letter.id);
    if (known === undefined) continue;
    known.timesMs.push(letter.timeMs);
    if (letter.truncatedFrom !== undefined) known.cut.push(digestOf(letter));
    if (state === "superseded") continue;
    // A point has one query, and the letter of its corrected line replaces its first.
    if (letter.origin === undefined) known.latest.length = 0;
    known.latest.push({ ...listed, letter: { ...letter, value: null, message: "", stack: "" } });
  }
  return unseen > 0 || (letterReader.span?.firstOffset ?? 0) > 0 ? oldestMs + DISORDER_MS : -Infinity;
}

function matchesOf(offer: Offer, known: Case, expiredBeforeMs: number, job: Matching): Match[] {
  const { place, letter } = offer;
  const { letterReader, filter, header } = job;
  const { names } = letterReader;
  const own = new Set(known.offered.find((it) => it.place === place)?.queries);
  if (own.size === 0) return [];
  const named = new Set(known.offered.flatMap(({ queries }) => queries));
  const isFor = (alias: string): boolean => own.has(named.has(names.today(alias)) ? names.today(alias) : THE_REST);
  const stored = known.latest.flatMap(({ letter: latest }) => narrowed(latest, isFor) ?? []);

  // A line's own word on its queries counts only where the topic cannot have its letter any more.
  const listed = new Set(known.latest.flatMap((it) => names.of(it.letter)));
  const tried = new Set(known.tried.flatMap(({ queries }) => queries));
  const mayBeLost = !known.timesMs.includes(letter.timeMs) && mayHaveExpired(letter, expiredBeforeMs, header);
  const lost = narrowed(letter, (alias) => {
    const name = names.today(alias);
    return isFor(alias) && !listed.has(name) && (mayBeLost || tried.has(name));
  });
  if (stored.length > 0 || lost !== undefined) {
    const answers = (failure: DeadLetter, isStored: boolean): Match[] =>
      letterReader.parts(failure, filter).map((part) => answer(offer, part, isStored, known, names));
    return [...stored.flatMap((it) => answers(it, true)), ...(lost === undefined ? [] : answers(lost, false))];
  }
  if (letterReader.parts(letter, { ...filter, query: letter.queries && filter.query }).length === 0) return [];
  if (own.has(THE_REST) && listed.size > 0) {
    return [{ place, fault: `other lines are for all the queries that refused ${letter.id}; remove this one` }];
  }
  if (own.has(THE_REST) && tried.size > 0) return [{ id: letter.id, state: "replayed" }];
  const [where, kept] = letter.queries ? [` in ${mentionQueries(letter.queries)}`, 'id and "queries"'] : ["", "id"];
  return [
    { place, fault: `the job has no dead letter ${letter.id}${where}; keep the ${kept} that the export gave it` },
  ];
}

/** Whether the topic may once have held this letter: it is whole, old enough, and of a record that the job has read. */
function mayHaveExpired(letter: DeadLetter, expiredBeforeMs: number, header: CheckpointHeader): boolean {
  const { id, origin, errorClass, timeMs, attempts } = letter;
  const isWhole = errorClass !== "" && timeMs > 0 && Number.isSafeInteger(attempts) && attempts > 0;
  // Only a letter that names its queries tells outcomes, so this one has had them cut out.
  if (letter.outcomes !== undefined && letter.queries === undefined) return false;
  if (!isWhole || timeMs >= expiredBeforeMs) return false;
  if (origin === undefined) return true;
  const hasRead = (it: PartitionState): boolean =>
    partitionName(it) === partitionName(origin) && origin.offset < (it.rereadUntil ?? it.nextOffset);
  return id === eventId(origin, origin.index) && header.queries.some(({ core }) => core.partitions.some(hasRead));
}

function answer(
  { place, letter }: Offer,
  { letter: failure, state }: ListedLetter,
  isStored: boolean,
  { tried, cut }: Case,
  names: QueryNames,
): Match {
  const { id } = failure;
  if (state !== "open") return { id, state: state === "removed" ? state : "replayed" };
  const isCut = isStored ? cut.includes(digestOf(letter)) : letter.truncatedFrom !== undefined;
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
  const digest = digestOf(corrected);
  const triedIn = new Set(tried.flatMap((it) => (isCut || it.digest === digest ? it.queries : [])));
  const untried = narrowed(corrected, (alias) => isOfLatest || !triedIn.has(names.today(alias)));
  return untried === undefined ? { id, state: "replayed" } : { place, letter: untried };
}

function digestOf({ key, value, headers }: DeadLetter): string {
  const hash = createHash("sha256");
  for (const part of [key, value, ...headers.flatMap((header) => [header.key, header.value])]) {
    hash.update(`${part?.length}:`).update(part ?? "");
  }
  return hash.digest("base64");
}
