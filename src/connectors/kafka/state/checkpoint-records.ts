/**
 * The records of a checkpoint partition. Each has a label in JSON as its key:
 *
 * - a `fence` is what a new owner commits before it reads;
 * - a `chunk` holds a piece of one part of a checkpoint as its value;
 * - a `signpost` spares later readers a walk back over many fences.
 *
 * Chunks and signposts say where the last parts of the last few committed checkpoints before them start. That stays true
 * if their own checkpoint is never committed, so the last such record in the log always leads to the last checkpoint.
 */
import type { NewRecord } from "../../../runtime/dead-letters/headers.js";

/** In version 1 a checkpoint is one part, and needs no other. */
const LAYOUT_VERSION = 2;
/** More than a label and a record's framing can take. */
export const LABEL_BYTES_MAX = 320;

/** What came before a record. */
export interface Signpost {
  /** Oldest first. */
  readonly earlier: readonly number[];
  /** Set where transactions have been committed since the last of those, with parts of an unfinished checkpoint. */
  readonly abandoned?: true;
}

export interface ChunkLabel extends Signpost {
  readonly kind: "chunk";
  readonly sequence: number;
  readonly index: number;
  readonly count: number;
  /** The offset of the part's first chunk, which cannot know its own. */
  readonly start?: number;
  /** Set unless this is the checkpoint's last part. */
  readonly more?: true;
  /** In a last part that needs earlier ones: the offset of the first of those. */
  readonly base?: number;
}

export type Label = ChunkLabel | { readonly kind: "fence" } | ({ readonly kind: "signpost" } & Signpost);

export function labelled(label: Label, value: Buffer = Buffer.alloc(0)): NewRecord {
  // A release that knows only version 1 can then take the job back, until the first checkpoint is committed.
  const weir = label.kind === "fence" ? 1 : LAYOUT_VERSION;
  return { key: Buffer.from(JSON.stringify({ weir, ...label })), value, headers: [] };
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
  const { weir, kind, earlier, sequence, index, count, ...optional } = (parsed ?? {}) as Record<string, unknown>;
  if (!isCount(weir) || weir === 0) return "foreign";
  if (weir > LAYOUT_VERSION) return "newer";
  if (kind === "fence") return { kind };
  if (!Array.isArray(earlier) || !earlier.every(isCount)) return "foreign";
  const signpost = { earlier, abandoned: optional.abandoned === true || undefined };
  if (kind === "signpost") return { kind, ...signpost };
  if (kind !== "chunk" || !isCount(sequence) || !isCount(index) || !isCount(count)) return "foreign";
  const [start, base] = [optional.start, optional.base].map((offset) => (isCount(offset) ? offset : undefined));
  return { kind, sequence, index, count, ...signpost, start, base, more: optional.more === true || undefined };
}
