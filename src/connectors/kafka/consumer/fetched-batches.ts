import type { Delivery } from "../../../base/record.js";
import type { Codecs } from "../../../formats/compression/codecs.js";
import { codecOf, type OpenBatch, openBatch, type RawBatch, splitBatches } from "../protocol/batches.js";
import type { Fetched } from "../protocol/fetch.js";
import { BatchCursor } from "./cursor.js";

/** What one fetch brought for one partition. It stays compressed until it is delivered, in one part or several. */
export class FetchedBatches {
  readonly #fetched: Fetched;
  readonly #askedAtMs: number;
  #batches: RawBatch[] | undefined;
  #taken = 0;

  constructor(fetched: Fetched, askedAtMs: number) {
    this.#fetched = fetched;
    this.#askedAtMs = askedAtMs;
  }

  /** The memory of the response that its batches lie in. */
  get memory(): ArrayBufferLike {
    return this.#fetched.bytes.buffer;
  }

  get spent(): boolean {
    return this.#taken === this.#batches?.length;
  }

  /** Delivers from `offset` on, until `budgetBytes` of records are reached or passed. */
  async take(offset: number, budgetBytes: number, codecs: Codecs): Promise<{ delivery: Delivery; bytes: number }> {
    const fetched = this.#fetched;
    const batches = (this.#batches ??= splitBatches(fetched));
    const opened: OpenBatch[] = [];
    let nextOffset = offset;
    let bytes = 0;
    for (let batch = batches[this.#taken]; batch !== undefined && bytes < budgetBytes; batch = batches[++this.#taken]) {
      if (batch.nextOffset <= offset) continue;
      nextOffset = batch.nextOffset;
      if (batch.kind !== "committed") continue;
      const codec = codecOf(fetched, batch);
      if (codecs.needsLoading(codec)) await codecs.load(codec);
      const open = openBatch(fetched, batch, codecs);
      opened.push(open);
      bytes += open.end - open.start;
    }
    const { topic, partition } = fetched;
    const records = (): BatchCursor => new BatchCursor({ topic, partition, offset }, opened);
    // A new leader may at first report an end that the old one had passed.
    const endOffset = Math.max(fetched.highWatermark, nextOffset);
    return { delivery: { topic, partition, records, nextOffset, endOffset, askedAtMs: this.#askedAtMs }, bytes };
  }
}
