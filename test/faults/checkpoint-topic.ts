// A stopped job's checkpoint topic, as someone who tampers with it sees it.
import { createTopic, produce, readTopic } from "../support/index.js";
import { deleteTopic, type Where } from "../support/kafka.js";

export interface Chunk {
  readonly partition: number;
  readonly offset: number;
  readonly label: { readonly sequence: number; readonly base?: number; readonly more?: true };
  readonly bytes: Buffer;
}

const FENCE = { key: '{"weir":1,"kind":"fence"}', value: "" };

export async function chunksIn(topic: string, where: Where = {}): Promise<Chunk[]> {
  const records = (await readTopic(topic, where)).filter(({ text }) => text !== "");
  return records.map((it) => ({ ...it, label: JSON.parse(String(it.key)), bytes: it.value! }));
}

/** Makes the topic anew with just these chunks, each at its old offset. Fences fill the gaps. */
export async function replaceChunks(topic: string, partitions: number, chunks: readonly Chunk[], where: Where = {}) {
  await deleteTopic(topic, where);
  if (chunks.length === 0) return;
  await createTopic({ ...where, name: topic, partitions, config: { "retention.ms": "-1" } });
  const ends = Array<number>(partitions).fill(0);
  const records = chunks.flatMap(({ partition, offset, label, bytes }) => {
    const gap = Array.from({ length: offset - ends[partition]! }, () => ({ partition, ...FENCE }));
    ends[partition] = offset + 1;
    return [...gap, { partition, key: JSON.stringify(label), value: bytes }];
  });
  await produce(topic, records, where);
}
