import assert from "node:assert/strict";
import type { WindowAssigner, Windowing } from "./assigner.js";
import { FixedWindows } from "./fixed-windows.js";
import { MINUTES } from "./minutes.js";

/** Each gives its assigner where the definition has windows of its kind. The first that does is taken. */
const WINDOW_KINDS: readonly { of(windowing: Windowing): WindowAssigner | undefined }[] = [MINUTES, FixedWindows];

export function assignerOf(windowing: Windowing): WindowAssigner {
  for (const kind of WINDOW_KINDS) {
    const assigner = kind.of(windowing);
    if (assigner !== undefined) return assigner;
  }
  assert.fail("a definition has windows of no known kind");
}
