/** The dead-letter topic as an operator sees it: which letters are still open. */
import { systemClock } from "../../base/clock.js";
import type { Reason } from "../../base/event.js";
import { Replays } from "../../runtime/commands/commands.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { scan, listPartitionsOnce } from "../../runtime/source/scan.js";
import type { Journal } from "../../runtime/ports/world.js";
import type { StoredRecord } from "../../base/record.js";
import { fromRecordOf } from "../../runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";

/** The most ids held at once while looking for repeats. A longer topic is read once for each such share of them. */
const IDS_PER_PASS = 1_000_000;

export interface Filter {
  readonly reasons?: readonly Reason[];
  readonly sinceMs?: number;
}

export interface ListedLetter {
  readonly letter: DeadLetter;
  /** `superseded`: the topic has a later letter of this id. */
  readonly state: "open" | "replayed" | "superseded";
}

export function matches(
  { reasons, sinceMs = -Infinity }: Filter,
  letter: Pick<DeadLetter, "reason" | "timeMs">,
): boolean {
  return letter.timeMs >= sinceMs && (reasons?.includes(letter.reason) ?? true);
}

/** Weir writes to partition 0 alone. `undefined` until the first letter has made the topic. */
export async function letterSpan(journal: Journal, signal: AbortSignal): Promise<PartitionSpan | undefined> {
  const [span] = await listPartitionsOnce((wake) => journal.deadLetters(wake), signal);
  return span;
}

/** The topic's records at the offsets `[from, to)`. */
export function letterRecords(
  journal: Journal,
  from: number,
  to: number,
  signal: AbortSignal,
): AsyncGenerator<StoredRecord, void> {
  const range = ({ partition }: PartitionSpan): [number, number] => [from, partition === 0 ? to : 0];
  return scan((wake) => journal.deadLetters(wake), systemClock, signal, range);
}

/** The topic up to where it ended when it was opened. It holds a number for each replayed or repeated id. */
export class DeadLetterReader {
  readonly span: PartitionSpan | undefined;
  readonly replays = new Replays();
  /** The records that are no dead letters of this job's: how many, and what is wrong with the first. */
  readonly foreign = { count: 0, message: "" };
  readonly #journal: Journal;
  readonly #signal: AbortSignal;
  readonly #superseded = new Set<number>();

  static async open(journal: Journal, signal: AbortSignal, idsPerPass = IDS_PER_PASS): Promise<DeadLetterReader> {
    const letterReader = new DeadLetterReader(journal, await letterSpan(journal, signal), signal);
    for await (const command of commandsBefore(Infinity, journal, systemClock, signal)) {
      if (command.kind === "replay") letterReader.replays.admit(command.letter);
    }
    const passes = Math.ceil((letterReader.endOffset - (letterReader.span?.firstOffset ?? 0)) / idsPerPass);
    for (let pass = 0; pass < passes; pass++) await letterReader.#findRepeats(pass, passes);
    return letterReader;
  }

  private constructor(journal: Journal, span: PartitionSpan | undefined, signal: AbortSignal) {
    this.span = span;
    this.#journal = journal;
    this.#signal = signal;
  }

  get endOffset(): number {
    return this.span?.endOffset ?? 0;
  }

  /** Oldest first. */
  async *all(filter: Filter = {}): AsyncGenerator<ListedLetter, void> {
    for await (const record of letterRecords(this.#journal, 0, this.endOffset, this.#signal)) {
      const letter = fromRecordOf(this.#journal.job, record);
      if ("foreign" in letter || !matches(filter, letter)) continue;
      if (this.#superseded.has(record.offset)) yield { letter, state: "superseded" };
      else yield { letter, state: letter.attempts > this.replays.attemptsOf(letter.id) ? "open" : "replayed" };
    }
  }

  async *open(filter: Filter): AsyncGenerator<ListedLetter, void> {
    for await (const listed of this.all(filter)) if (listed.state === "open") yield listed;
  }

  async #findRepeats(pass: number, passes: number): Promise<void> {
    const latest = new Map<string, { readonly offset: number; readonly attempts: number }>();
    for await (const record of letterRecords(this.#journal, 0, this.endOffset, this.#signal)) {
      const letter = fromRecordOf(this.#journal.job, record);
      if ("foreign" in letter) {
        if (pass === 0 && this.foreign.count++ === 0) this.foreign.message = letter.message;
      } else if (hashOf(letter.id) % passes === pass) {
        // An event that is read again, as after a reset, counts its attempts from 1, and hides no later failure.
        const before = latest.get(letter.id);
        const isLatest = letter.attempts >= (before?.attempts ?? 0);
        if (before !== undefined) this.#superseded.add(isLatest ? before.offset : record.offset);
        if (isLatest) latest.set(letter.id, { offset: record.offset, attempts: letter.attempts });
      }
    }
  }
}

/** FNV-1a. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash >>> 1;
}
