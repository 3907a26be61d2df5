import { expect, it } from "vitest";
import { faultsOf, read } from "./read.js";

it.each([
  ["512MiB", 536_870_912],
  ["512Mi", 536_870_912],
  ["512 mb", 512_000_000],
  ["1.5G", 1_500_000_000],
  ["2gib", 2_147_483_648],
  ["2000000B", 2_000_000],
])("reads the size %s", (text, bytes) => {
  expect(read({ MAX_MEMORY: text }).settings.maxMemory).toBe(bytes);
});

it.each([
  ["512", "has no unit; write 512MiB"],
  ["50%", "is not a size such as 512MiB"],
  ["-1GiB", "is not a size such as 512MiB"],
  ["512KiB", "is less than 1MiB"],
  ["99999999TiB", "is more than any machine has"],
])("refuses the size %s", (text, why) => {
  expect(faultsOf(() => read({ MAX_MEMORY: text }))).toEqual([expect.stringContaining(why)]);
});
