/** The steps of a `JudgedRange`. */
import type { JudgedRange } from "../state/deduplication.js";

/** Some events of one partition, in their order. */
export interface EventPositions {
  readonly offsets: number[];
  readonly indexes: number[];
}

export function encodeSteps(fromOffset: number, { offsets, indexes }: EventPositions): string {
  const steps: { readonly onward: number; readonly index: number | undefined; repeats: number }[] = [];
  offsets.forEach((offset, at) => {
    const onward = offset - (offsets[at - 1] ?? fromOffset - 1);
    const usual = onward > 0 ? 0 : (indexes[at - 1] as number) + 1;
    const [index, last] = [indexes[at] === usual ? undefined : indexes[at], steps.at(-1)];
    if (last?.onward === onward && last.index === index) last.repeats++;
    else steps.push({ onward, index, repeats: 0 });
  });
  const bytes: number[] = [];
  const put = (number: number): void => {
    for (; number >= 128; number = Math.floor(number / 128)) bytes.push(128 + (number % 128));
    bytes.push(number);
  };
  for (const { onward, index, repeats } of steps) {
    put(4 * onward + 2 * Number(index !== undefined) + Number(repeats > 0));
    if (index !== undefined) put(index);
    if (repeats > 0) put(repeats);
  }
  return Buffer.from(bytes).toString("base64");
}

export function droppedIn([, , fromOffset, , , steps]: JudgedRange): EventPositions {
  const bytes = Buffer.from(steps, "base64");
  let at = 0;
  const take = (): number => {
    for (let number = 0, unit = 1; ; unit *= 128) {
      const byte = bytes[at++] as number;
      number += (byte % 128) * unit;
      if (byte < 128) return number;
    }
  };
  const dropped: EventPositions = { offsets: [], indexes: [] };
  for (let offset = fromOffset - 1, index = 0; at < bytes.length;) {
    const step = take();
    const onward = Math.floor(step / 4);
    const given = step % 4 >= 2 ? take() : undefined;
    for (let left = step % 2 === 1 ? take() : 0; left >= 0; left--) {
      dropped.offsets.push((offset += onward));
      dropped.indexes.push((index = given ?? (onward > 0 ? 0 : index + 1)));
    }
  }
  return dropped;
}
