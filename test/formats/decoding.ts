import { systemClock } from "../../src/base/clock.js";
import type { DecodeContext, Decoder } from "../../src/formats/decoder/decoder.js";
import { type DecodeOptions, openDecoder } from "../../src/formats/open.js";
import type { Path, Value } from "../../src/base/event.js";
import { batchOf, type RecordBatch } from "../../src/base/record.js";
import { Registry, type RegistryAddress } from "../../src/connectors/registry/client.js";

export interface Decoded {
  readonly offset: number;
  readonly index: number;
  readonly bytes: Buffer;
  readonly values?: Value[];
  readonly fault?: string;
}

export function recordsOf(values: readonly (string | Buffer)[]): RecordBatch {
  const place = { topic: "t", partition: 0, timestampMs: -1, key: null, headers: [] };
  return batchOf(values.map((value, offset) => ({ ...place, offset, value: Buffer.from(value) })));
}

export function decodeBatch(decoder: Decoder, batch: RecordBatch): Decoded[] {
  const all: Decoded[] = [];
  for (const record = batch(); record.next();) {
    const { offset } = record;
    decoder.decode(record, {
      event: (row) => all.push({ offset, index: row.index, bytes: row.bytes(), values: [...row.values] }),
      fault: (row, why) =>
        all.push({ offset, index: row.index, bytes: row.bytes(), fault: `${why.reason}: ${why.message}` }),
    });
  }
  return all;
}

export type Options = DecodeOptions & { readonly schemaRegistry?: RegistryAddress };

export const openWithRegistry = (
  { schemaRegistry, ...options }: Options,
  paths: readonly Path[],
  context: DecodeContext,
) => openDecoder(options, paths, context, schemaRegistry && new Registry(schemaRegistry, context));

export async function decodeAll(options: Options, paths: readonly Path[], values: readonly (string | Buffer)[]) {
  const decoder = await openWithRegistry(options, paths, { clock: systemClock, problem: () => undefined });
  await decoder.prepare?.(recordsOf(values), new AbortController().signal);
  return decodeBatch(decoder, recordsOf(values));
}

/** Each event's values, or the text of a bad one. */
export const outline = (events: readonly Decoded[]) => events.map(({ values, bytes }) => values ?? bytes.toString());
