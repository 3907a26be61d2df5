import { Rejection, type Row, type Value } from "../../base/event.js";
import type { Decoder, EventVisitor } from "../decoder/decoder.js";
import { Schemas } from "../schemas/schemas.js";
import type { SchemaRegistry } from "../schemas/registry.js";

/** A binary key with no schema, such as a long integer, may well begin as if it had one. */
function ofKey(why: Rejection): Rejection {
  return why.with({ message: `the key cannot be read: ${why.message}; if it has no schema, use key_hex()` });
}

/**
 * Adds to each row, at `slot`, the record's key as its schema reads it: a value, a rejection, or undefined where the key
 * names no schema. In the row it outlives the schema's place in the cache, as an event that waits for a look-up must.
 */
export function withKeys(decoder: Decoder, registry: SchemaRegistry, slot: number): Decoder {
  const keys = new Schemas("key", registry);
  const adding = (visitor: EventVisitor): EventVisitor => ({
    event(row: Row): void {
      const key = keys.read(row.record);
      row.values[slot] = (key instanceof Rejection ? ofKey(key) : key) as Value;
      visitor.event(row);
    },
    fault: (row, rejection) => visitor.fault(row, rejection),
    dropped: (record) => visitor.dropped?.(record),
  });
  return {
    async prepare(batch, signal) {
      await decoder.prepare?.(batch, signal);
      await keys.prepare(batch, signal);
    },
    decode: (record, visitor) => decoder.decode(record, adding(visitor)),
    decodeStored: decoder.decodeStored && ((record, visitor) => decoder.decodeStored?.(record, adding(visitor))),
  };
}
