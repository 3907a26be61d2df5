/**
 * What a reader sends to a merger, in its checkpoint's transaction. Each record has a label in JSON as its key, and a
 * part has one chunk as its value, or none. These records are stored, and must stay readable.
 */
import type { Repair } from "../checkpoint/checkpoint.js";
import type { NewRecord } from "../dead-letters/headers.js";
import { HaltError } from "../../base/errors.js";
import type { StoredRecord } from "../../base/record.js";
import type { Part, WatermarkMarker } from "../checkpoint/shard-state.js";

/** Only panes, early parts and jobs of several queries need the second version, so other jobs can be upgraded shard by shard. */
export const LABEL_VERSION = 2;

/** `query` is a name, where the job has several. Within an epoch it has the same ones. */
export type ShuffleRecord = { readonly query?: string } & (
  | { readonly kind: "part"; readonly part: Part }
  | { readonly kind: "repair"; readonly from: number; readonly repair: Repair }
  | { readonly kind: "pass"; readonly from: number; readonly pass: WatermarkMarker }
);

export function labelled(epoch: number, fields: object, value: Buffer | null = null): NewRecord {
  return { key: Buffer.from(JSON.stringify({ weir: 1, epoch, ...fields })), value, headers: [] };
}

/** `undefined` for a record that no Weir wrote. */
export function labelOf<Fields>(key: Buffer | null): (Fields & { readonly epoch: number }) | undefined {
  let label: unknown;
  try {
    label = JSON.parse(String(key));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  const { weir, epoch } = (label ?? {}) as Record<string, unknown>;
  if (typeof weir !== "number" || typeof epoch !== "number") return undefined;
  if (weir > LABEL_VERSION) throw new HaltError("The shuffle topic was written by a newer release of Weir. Run that.");
  return label as Fields & { epoch: number };
}

export function encodeShuffled(epoch: number, shuffled: ShuffleRecord): NewRecord {
  const { query } = shuffled;
  if (shuffled.kind !== "part")
    return labelled(epoch, query === undefined ? shuffled : { weir: LABEL_VERSION, ...shuffled });
  const { chunks, ...part } = shuffled.part;
  const [chunk] = chunks;
  const weir = (part.pane ?? part.paneOfMs ?? part.isEarly ?? query) === undefined ? 1 : LABEL_VERSION;
  return labelled(
    epoch,
    { weir, kind: "part", query, part },
    chunk && Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length),
  );
}

/** `undefined` for a record of another epoch, or of another program. */
export function decodeShuffled(
  { key, value }: Pick<StoredRecord, "key" | "value">,
  epoch: number,
): ShuffleRecord | undefined {
  const shuffled = labelOf<ShuffleRecord>(key);
  if (shuffled?.epoch !== epoch) return undefined;
  return shuffled.kind === "part"
    ? { kind: "part", query: shuffled.query, part: { ...shuffled.part, chunks: value ? [value] : [] } }
    : shuffled;
}
