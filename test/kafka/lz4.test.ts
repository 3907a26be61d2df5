import fc from "fast-check";
import { compressFrameSync } from "lz4-napi";
import { expect, test } from "vitest";
import { LZ4_SLACK_BYTES, lz4Expand, lz4Frame } from "../../src/kafka/lz4.js";

function expand(bytes: Buffer) {
  const frame = lz4Frame(bytes);
  return lz4Expand(frame, Buffer.alloc(frame.bound + LZ4_SLACK_BYTES));
}

/** Runs of all lengths that repeat at all distances, between stretches that do not compress. */
const data = fc
  .array(fc.tuple(fc.uint8Array({ maxLength: 40 }), fc.oneof(fc.nat(4), fc.nat(3000))), { maxLength: 12 })
  .map((runs) => Buffer.concat(runs.flatMap(([bytes, repeats]) => Array<Uint8Array>(repeats + 1).fill(bytes))));

test("gives back whatever the reference library compressed", () => {
  fc.assert(
    fc.property(data, (bytes) => expand(compressFrameSync(bytes)).equals(bytes)),
    { seed: 1, numRuns: 500 },
  );
});

test("meets a damaged frame with a RangeError or with other bytes, and with nothing else", () => {
  let refused = 0;
  const property = fc.property(data, fc.nat(), fc.nat(255), (bytes, at, byte) => {
    const frame = compressFrameSync(bytes);
    frame[at % frame.length] = byte;
    try {
      expand(frame);
    } catch (error) {
      expect(error).toBeInstanceOf(RangeError);
      refused++;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  expect(refused).toBeGreaterThan(50);
});
