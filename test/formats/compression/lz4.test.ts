import fc from "fast-check";
import { compressFrameSync } from "lz4-napi";
import { expect, test, vi } from "vitest";
import { Codecs } from "../../../src/formats/compression/codecs.js";
import { lz4Expand, lz4Frame } from "../../../src/formats/compression/lz4.js";
import { Scratch } from "../../../src/formats/compression/scratch.js";
import { kernels } from "../../../src/formats/simd/simd.js";

function expand(bytes: Buffer) {
  const frame = lz4Frame(bytes);
  return lz4Expand(frame, Buffer.alloc(frame.bound));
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

test("keeps the bits of bytes that read as a NaN", () => {
  const signalling = Buffer.from("010000000000f07f", "hex");
  const bytes = Buffer.concat(Array.from({ length: 100_000 }, (_, n) => [signalling, Buffer.from(`${n}`)]).flat());
  expect(expand(compressFrameSync(bytes)).equals(bytes)).toBe(true);
});

test("lets a block copy from the one before it", () => {
  const [linked, stored, copying, end] = ["04224d18 4040 c0", "08000080", "05000000 04 0800 10 21", "00000000"];
  const hex = [linked, stored, Buffer.from("weirweir").toString("hex"), copying, end].join("").replaceAll(" ", "");
  expect(expand(Buffer.from(hex, "hex")).toString()).toBe("weirweirweirweir!");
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

test("lets a trap in the kernel crash, and does not blame the data", async ({ onTestFinished }) => {
  const [LZ4, outside] = [3, 2 ** 30];
  const fill = vi.spyOn(Scratch.prototype, "fill");
  onTestFinished(() => fill.mockRestore());
  fill.mockImplementation(() => Buffer.alloc(kernels.expandLz4(outside, outside + 1, 0, 0, 1)));
  const codecs = new Codecs();
  await codecs.load(LZ4);
  expect(() => codecs.decompress(LZ4, compressFrameSync(Buffer.from("weir")), 100)).toThrow(
    expect.objectContaining({ name: "RuntimeError" }),
  );
});
