import { expect, it, vi } from "vitest";
import { explanationPanel } from "../../../src/app/admin/page/explanation.js";
import { Explainer } from "../../../src/app/admin/results/explainer.js";
import { choiceIn } from "../../../src/app/admin/results/point-choice.js";
import { unlessAborted } from "../../../src/base/clock.js";
import { HaltError } from "../../../src/base/errors.js";

const QUESTION = { query: "m", atMs: 0, tags: new Map() };
const TEXT = { facts: [], fields: [], verdict: "It holds." };

it("explains one point at a time, refuses another at once, and computes no answer twice", async () => {
  const ends: ((text: typeof TEXT) => void)[] = [];
  const explainer = new Explainer((_, signal) => unlessAborted(new Promise((end) => ends.push(end)), signal));
  const kindOf = (choice: string) => explainer.answer(choice, QUESTION).kind;
  expect(["a", "a", "b"].map(kindOf)).toEqual(["working", "working", "refused"]);
  await vi.waitUntil(() => ends[0]).then((end) => end(TEXT));
  await vi.waitUntil(() => kindOf("a") === "explained");
  expect(["b", "a"].map(kindOf)).toEqual(["working", "explained"]);
  await explainer.close();
  expect([kindOf("b"), ends.length]).toEqual(["refused", 2]);
});

it("tells why a point cannot be explained, and keeps the last eight answers", async () => {
  const explainer = new Explainer(() => Promise.reject(new HaltError("It is open.")));
  for (let choice = 0; choice < 9; choice++)
    await vi.waitUntil(() => explainer.answer(String(choice), QUESTION).kind === "refused", { interval: 1 });
  expect(explainer.answer("1", undefined)).toEqual({ kind: "refused", message: "It is open." });
  expect(explainer.answer("0", undefined)).toMatchObject({
    message: expect.stringContaining("no longer in the chart"),
  });
});

it("takes nothing but numbers for a point", () => {
  const choose = (explain: string) => choiceIn(new URLSearchParams({ explain }));
  expect(choose("1.2.-3.4")).toMatchObject({ query: 1, series: 2, timeMs: -3 });
  expect(["", "1.2", "1.2.x", "1.2.3\n", `1.2.${"9".repeat(16)}`].map(choose)).toEqual(Array(5).fill(undefined));
});

it("shows users' text as text", () => {
  const markup = "<i>&\"'`";
  const text = { facts: [["Point", [markup]]] as const, fields: [[markup, markup, markup]], verdict: markup };
  const panels = [
    explanationPanel({ kind: "explained", text }),
    explanationPanel({ kind: "refused", message: markup }),
  ];
  expect(panels.map(({ source }) => source.split("&#60;i&#62;&#38;&#34;&#39;").length - 1)).toEqual([5, 1]);
});
