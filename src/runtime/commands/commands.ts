/** What operators put into the replay topic for the job's owner. These records are stored, and must stay readable. */
import type { Recomputed, Repair } from "../checkpoint/checkpoint.js";
import { fromRecord, TextHeader, toRecord } from "../dead-letters/headers.js";
import { narrowed } from "../dead-letters/queries.js";
import { type DeadLetter, queriesOf, UNNAMED } from "../../engine/ledger/dead-letter.js";
import type { WindowLineage } from "../../engine/state/state.js";
import type { Definition } from "../../query/plan/definition.js";
import { headerTexts, type SourceRecord, type StoredRecord, valueOf, viewOf } from "../../base/record.js";
import type { Checkpointing } from "../status/status.js";

/** `query` is a name. A command without one is for the query whose aliases include `UNNAMED`. */
export type Command =
  | ReplayCommand
  /** With a `definition`, these windows are made by that one, now and in every later repair and audit. */
  | {
      readonly kind: "repair";
      readonly windows: readonly Repair[];
      readonly definition?: Definition;
      readonly query?: string;
    }
  | RecomputeCommand
  | RecomputeLineage
  | RecomputeProgress
  | { readonly kind: "checkpointing"; readonly set: Partial<Checkpointing> }
  | { readonly kind: "stop" }
  /** Asks nothing: it tells the next scheduled audit where to go on, and which windows to look at again. */
  | {
      readonly kind: "audited";
      readonly untilMs: number;
      readonly faulty?: readonly [fromMs: number, toMs: number];
      readonly query?: string;
    };

/** The letter, corrected, stands in for its event or point. Its `attempts` say which failure it answers. */
export interface ReplayCommand {
  readonly kind: "replay";
  readonly letter: DeadLetter;
  readonly measurement?: string;
  /** It was checked against the job as the commands before this offset had left it. */
  readonly seenOffset?: number;
  /** The reader sets this where a recompute has made that check void. */
  readonly isCrossed?: true;
}

/** The windows that start in `[fromMs, toMs)` are made by this definition, now and in every later repair and audit. */
export interface RecomputeCommand extends Recomputed {
  readonly kind: "recompute";
  readonly query?: string;
  readonly definition: Definition;
  readonly replaced: readonly Definition[];
  readonly fromMs: number;
  readonly toMs: number;
  /** Set where it may cut a session or an outer window. The replays before this offset have been repaired. */
  readonly seenOffset?: number;
}

/** Asks nothing. Those of a run come before its command, and have all its windows, and those on which they depend. */
export interface RecomputeLineage {
  readonly kind: "lineage";
  readonly run: string;
  readonly lineage: readonly WindowLineage[];
  /** The ids of events that may be left out if their look-up fails, as it did then. */
  readonly failedLookups?: readonly string[];
  /** Where Kafka tells them. */
  readonly identities: readonly (readonly [topic: string, identity: string])[];
}

/** Asks nothing: it tells `weir recompute` where to go on if it is interrupted. */
export interface RecomputeProgress {
  readonly kind: "recomputing";
  /** A digest of the query's name and of the InfluxDB. */
  readonly subject: string;
  /** A digest of the definition, the measurement that takes the points, and the options. */
  readonly manner: string;
  /** The windows that start in between are written, or the owner has been asked for them. Absent once a run has ended. */
  readonly done?: readonly [fromMs: number, toMs: number];
  /** How many of the query's repairs had been given up when it began. */
  readonly abandoned: number;
}

const COMMAND_HEADER = "weir.command";

/** Version 1 is the bare command. A later one has no `kind` of its own, so a reader of version 1 passes over it. */
type StoredCommand = Command | { readonly version: number; readonly command: Command };
const LATEST_VERSION = 2;

/** A reader of version 1 would carry a command out without its `query` or its `definition`. */
function toStored(command: Exclude<Command, { kind: "replay" }>): StoredCommand {
  const { query, definition } = { query: undefined, definition: undefined, ...command };
  return (query ?? definition) === undefined ? command : { version: LATEST_VERSION, command };
}

function fromStored(stored: StoredCommand): Command | undefined {
  if (!("version" in stored)) return stored;
  return stored.version > LATEST_VERSION ? undefined : stored.command;
}

/** The record of a replay is the dead letter's own, with the rest of the command in one more header. */
export function commandRecord(command: Command): Pick<StoredRecord, "key" | "value" | "headers"> {
  if (command.kind !== "replay") {
    const value = Buffer.from(JSON.stringify(toStored(command)));
    return { key: null, value, headers: [{ key: COMMAND_HEADER, value: null }] };
  }
  const { kind, letter, measurement, seenOffset } = command;
  const isBare = letter.message === "" && letter.stack === "";
  const { key, value, headers } = toRecord(isBare ? letter : { ...letter, message: "", stack: "" }, Infinity);
  const rest = JSON.stringify({ kind, measurement, seenOffset });
  return { key, value, headers: [...headers, new TextHeader(COMMAND_HEADER, rest)] };
}

/** `undefined` for a record that no Weir wrote, or a newer one. */
export function commandIn(given: StoredRecord | SourceRecord): Command | undefined {
  const record = viewOf(given);
  const texts = headerTexts(record);
  let at = texts.length - 2;
  while (at >= 0 && texts[at] !== COMMAND_HEADER) at -= 2;
  if (at < 0) return undefined;
  const rest = texts[at + 1] as string;
  if (rest === "") return fromStored(JSON.parse(String(valueOf(record))) as StoredCommand);
  const letter = fromRecord(record);
  return "id" in letter ? Object.assign(JSON.parse(rest) as Omit<ReplayCommand, "letter">, { letter }) : undefined;
}

/** Tells a replay that counts from a repeat of one. It holds one number for each id and query that was ever replayed. */
export class Replays {
  /** By the query's name, and then by id. */
  readonly #attempts = new Map<string, Map<string, number>>();

  /** The attempts of the last dead letter of this id that was replayed to one of these names; 0 if none was. */
  attemptsOf(id: string, aliases: readonly string[] = [UNNAMED]): number {
    return aliases.reduce((most, name) => Math.max(most, this.#attempts.get(name)?.get(id) ?? 0), 0);
  }

  /** Records a replay. Gives it for those of its queries to which it is the first one for its dead letter. */
  admit<Letter extends DeadLetter>(letter: Letter): Letter | undefined {
    const { id, attempts } = letter;
    const first = narrowed(letter, (name) => attempts > this.attemptsOf(id, [name]));
    for (const name of first === undefined ? [] : queriesOf(first)) {
      this.#attempts.set(name, (this.#attempts.get(name) ?? new Map<string, number>()).set(id, attempts));
    }
    return first;
  }
}
