export type Chunks = AsyncGenerator<Buffer, void>;

/**
 * Reads until `isEnough` or the end, and gives that head, and then all the chunks, the head first. `patience` may
 * give a promise at which to stop waiting for the next chunk.
 */
export async function peek(
  chunks: Chunks,
  isEnough: (head: Buffer) => boolean,
  patience?: (head: Buffer) => Promise<undefined> | undefined,
): Promise<[head: Buffer, all: Chunks, hasEnded: boolean]> {
  let head: Buffer = Buffer.alloc(0);
  let pending: Promise<IteratorResult<Buffer, void>> | undefined;
  let hasEnded = false;
  while (!hasEnded && !isEnough(head)) {
    pending = chunks.next();
    const next = await Promise.race([pending, patience?.(head) ?? pending]);
    if (next === undefined) break;
    pending = undefined;
    if (next.done) hasEnded = true;
    else head = Buffer.concat([head, next.value]);
  }

  async function* all(): Chunks {
    try {
      if (head.length > 0) yield head;
      const late = await pending;
      if (late?.done === false) yield late.value;
      yield* chunks;
    } finally {
      await chunks.return();
    }
  }
  return [head, all(), hasEnded];
}
