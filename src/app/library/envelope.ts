/**
 * The stored form of an event that its record's bytes do not stand for, because a function made several of them:
 * `{"$weir":1,"after":"transform","event":{…}}`. Checkpoints and dead letters hold it, and an operator may edit it.
 */
import { parseJson } from "../../formats/json/parse.js";
import { Rejection } from "../../base/event.js";
import { reviveTagged, toTagged } from "./plain.js";
import { shortened } from "./reject.js";

const VERSION = 1;
const MARK = /^\s*\{\s*"\$weir"\s*:/;
const MARK_BYTES_MAX = 64;

export interface Envelope {
  /** The last step that the event has been through. */
  readonly after: "decode" | "transform";
  readonly event: unknown;
}

export function seal({ after, event }: Envelope): Buffer {
  return Buffer.from(JSON.stringify({ $weir: VERSION, after, event: toTagged(event) }));
}

export function isSealed(bytes: Buffer): boolean {
  return MARK.test(bytes.toString("latin1", 0, MARK_BYTES_MAX));
}

export function unseal(bytes: Buffer): Envelope | Rejection {
  const text = bytes.toString();
  // This holds an edited envelope to the limits of any other JSON.
  const checked = parseJson(text);
  if (checked instanceof Rejection) return checked;
  try {
    const { $weir: version, after, event } = JSON.parse(text, reviveTagged) as Record<string, unknown>;
    if (version === VERSION && (after === "decode" || after === "transform")) return { after, event };
    return new Rejection("decode", `an envelope has "$weir": ${VERSION}, and "after": "decode" or "transform"`);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return new Rejection("decode", shortened(`the envelope holds a bad value: ${error.message}`), error);
  }
}
