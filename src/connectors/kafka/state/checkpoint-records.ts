/**
 * The records of a checkpoint partition. Each has a label in JSON as its key:
 *
 * - a `fence` is what a new owner commits before it reads;
 * - a `chunk` holds a part of a checkpoint as its value;
 * - a `signpost` spares later readers a walk back over many fences.
 *
 * Chunks and signposts say where the last few committed checkpoints before them start. That stays true if their own
 * transaction aborts, so the last such record in the log always leads to the last checkpoint.
 */
import type { NewRecord } from "../../../runtime/dead-letters/headers.js";

const LAYOUT_VERSION = 1;
/** More than a label and a record's framing can take. */
export const LABEL_BYTES_MAX = 320;

export interface ChunkLabel {
  readonly kind: "chunk";
  readonly sequence: number;
  readonly index: number;
  readonly count: number;
  /** The offset of the checkpoint's first chunk, which cannot know its own. */
  readonly start?: number;
  /** Oldest first. */
  readonly earlier: readonly number[];
}

export type Label =
  ChunkLabel | { readonly kind: "fence" } | { readonly kind: "signpost"; readonly earlier: readonly number[] };

export function labelled(label: Label, value: Buffer = Buffer.alloc(0)): NewRecord {
  return { key: Buffer.from(JSON.stringify({ weir: LAYOUT_VERSION, ...label })), value, headers: [] };
}

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;

export function readLabel(key: Buffer | null): Label | "newer" | "foreign" {
  let parsed: unknown;
  try {
    parsed = JSON.parse(key?.toString() ?? "");
  } catch (error) {
    if (error instanceof SyntaxError) return "foreign";
    throw error;
  }
  const { weir, kind, earlier, sequence, index, count, start } = (parsed ?? {}) as Record<string, unknown>;
  if (weir !== LAYOUT_VERSION) return isCount(weir) && weir > LAYOUT_VERSION ? "newer" : "foreign";
  if (kind === "fence") return { kind };
  if (!Array.isArray(earlier) || !earlier.every(isCount)) return "foreign";
  if (kind === "signpost") return { kind, earlier };
  if (kind !== "chunk" || !isCount(sequence) || !isCount(index) || !isCount(count)) return "foreign";
  return { kind, sequence, index, count, earlier, start: isCount(start) ? start : undefined };
}
