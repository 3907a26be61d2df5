/** Finds the failure that each offer answers. An offer gives the bytes; all else is the topic's word, while it has one. */
import { hash } from "node:crypto";
import type { CheckpointHeader } from "../../runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../runtime/checkpoint/sums.js";
import { systemClock } from "../../base/clock.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import { narrowed } from "../../runtime/dead-letters/queries.js";
import type { Journal } from "../../runtime/ports/world.js";
import { partitionName } from "../../base/record.js";
import { copyOfLetter, type DeadLetter, eventId, pointId } from "../../engine/ledger/dead-letter.js";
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

/** What is known of one offered id. It holds no value, and its lists are replaced, since one that grows keeps spare room. */
interface Case {
  offered: readonly Offered[];
  /** Its replays. */
  tried: readonly { readonly digest: string; readonly queries: readonly string[] }[];
  /** The digests of its letters that were cut short. */
  cut: readonly string[];
  /** When its letters in the topic were made. */
  timesMs: readonly number[];
  /** The id that its latest letter has. A point's id follows from its line, so a correction changes it. */
  id: string;
  /** No two of them have a query in common. */
  latest: readonly DeadLetter[];
  /** Whether some line leaves it to the letter to give the key, or the headers. */
  lacksKey: boolean;
  lacksHeaders: boolean;
}

const NONE: readonly never[] = [];
const FOR_THE_REST = [THE_REST] as const;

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
  const queries = letter.queries === undefined && !job.isArchive ? FOR_THE_REST : job.letterReader.names.of(letter);
  const offered: Offered = { place, attempts, digest: digestOf(letter), queries };
  const known: Case = cases.get(id) ?? {
    id,
    offered: NONE,
    tried: NONE,
    cut: NONE,
    timesMs: NONE,
    latest: NONE,
    lacksKey: false,
    lacksHeaders: false,
  };
  const rivals = known.offered.filter((it) => overlap(it, offered));
  const other = job.isArchive ? undefined : rivals.find(({ digest }) => digest !== offered.digest);
  if (other !== undefined) return { place, fault: `${other.place} gives other bytes for ${id}; keep one of the two` };
  for (const rival of rivals) {
    if (attempts > rival.attempts) supersede(rival, offered);
    else supersede(offered, rival);
  }
  if (offered.queries.length > 0) known.offered = known.offered.concat([offered]);
  known.lacksKey ||= letter.key === null;
  known.lacksHeaders ||= letter.headers.length === 0;
  cases.set(id, known);
  return undefined;
}

async function recallReplays(cases: Map<string, Case>, job: Matching, signal: AbortSignal): Promise<void> {
  const successors = new Map<string, Case>();
  for await (const command of commandsBefore(Infinity, job.journal, systemClock, signal)) {
    if (command.kind !== "replay") continue;
    const { letter } = command;
    const known = cases.get(letter.id) ?? successors.get(letter.id);
    if (known === undefined) continue;
    known.tried = known.tried.concat([{ digest: digestOf(letter), queries: job.letterReader.names.of(letter) }]);
    if (letter.origin !== undefined) continue;
    const id = pointId(String(letter.value), letter.destination);
    // A successor that is offered itself speaks for itself.
    if (cases.has(id)) continue;
    known.id = id;
    successors.set(id, known);
  }
}

/** Gives the time before which the topic may have lost letters: -Infinity where it has lost none. */
async function recallLetters(cases: Map<string, Case>, { letterReader, header }: Matching): Promise<number> {
  const byId = new Map<string, Case>();
  for (const [id, known] of cases) if (known.id !== id) byId.set(known.id, known);
  let oldestMs = Infinity;
  let unseen = eventLettersIn(header) + pointsIn(header).refused;
  let lastOffset: number | undefined;
  for await (const { letter, state, offset } of letterReader.all()) {
    oldestMs = Math.min(oldestMs, letter.timeMs);
    if (offset !== lastOffset) unseen--;
    lastOffset = offset;
    const known = cases.get(letter.id) ?? byId.get(letter.id);
    if (known === undefined) continue;
    known.timesMs = known.timesMs.concat([letter.timeMs]);
    if (letter.truncatedFrom !== undefined) known.cut = known.cut.concat([digestOf(letter)]);
    if (state === "superseded") continue;
    // A point has one query, and the letter of its corrected line replaces its first.
    if (letter.origin === undefined) known.latest = NONE;
    const [key, headers] = [known.lacksKey ? letter.key : null, known.lacksHeaders ? letter.headers : NONE];
    known.latest = known.latest.concat([{ ...letter, key, value: null, headers, message: "", stack: "" }]);
  }
  return unseen > 0 || (letterReader.span?.firstOffset ?? 0) > 0 ? oldestMs + DISORDER_MS : -Infinity;
}

function matchesOf(offer: Offer, known: Case, expiredBeforeMs: number, job: Matching): Match[] {
  const { place, letter } = offer;
  const { letterReader, filter, header } = job;
  const { names } = letterReader;
  const [latest] = known.latest;
  // The usual line is the only one of its id, and answers the only letter as the topic has it.
  const isAlone = known.offered.length === 1 && known.latest.length === 1 && known.tried.length === 0;
  if (isAlone && latest?.timeMs === letter.timeMs && known.offered[0]?.place === place) {
    const { queries } = known.offered[0];
    const stored = narrowed(latest, (alias) => queries === FOR_THE_REST || queries.includes(names.today(alias)));
    if (stored) return letterReader.parts(stored, filter).map((part) => answer(offer, part, true, known, names));
  }
  const own = new Set(known.offered.find((it) => it.place === place)?.queries);
  if (own.size === 0) return [];
  const named = new Set(known.offered.flatMap(({ queries }) => queries));
  const isFor = (alias: string): boolean => own.has(named.has(names.today(alias)) ? names.today(alias) : THE_REST);
  const stored = known.latest.flatMap((it) => narrowed(it, isFor) ?? []);

  // A line's own word on its queries counts only where the topic cannot have its letter any more.
  const listed = new Set(known.latest.flatMap((it) => names.of(it)));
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
  const isCut = isStored ? cut.length > 0 && cut.includes(digestOf(letter)) : letter.truncatedFrom !== undefined;
  const corrected = copyOfLetter(failure);
  corrected.value = letter.value;
  // A line of an id and a value alone keeps the rest of its record.
  corrected.key = letter.key ?? failure.key;
  corrected.headers = letter.headers.length > 0 ? letter.headers : failure.headers;
  corrected.truncatedFrom = isCut ? (letter.truncatedFrom ?? failure.truncatedFrom) : undefined;
  if (tried.length === 0) return { place, letter: corrected };
  // Bytes that have failed again are tried once more only from an export of that very failure.
  const isOfLatest = letter.attempts === failure.attempts && letter.timeMs === failure.timeMs;
  const digest = digestOf(corrected);
  const triedIn = new Set(tried.flatMap((it) => (isCut || it.digest === digest ? it.queries : [])));
  const untried = narrowed(corrected, (alias) => isOfLatest || !triedIn.has(names.today(alias)));
  return untried === undefined ? { id, state: "replayed" } : { place, letter: untried };
}

function digestOf({ key, value, headers }: DeadLetter): string {
  const fields = [key, value, ...headers.map((header) => header.value)];
  const layout = JSON.stringify([fields.map((field) => field?.length), headers.map((header) => header.key)]);
  return hash("sha256", Buffer.concat([Buffer.from(layout), ...fields.filter((field) => field !== null)]), "base64");
}
