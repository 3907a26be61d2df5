import { ESLint } from "eslint";
import tseslint from "typescript-eslint";
import { expect, it } from "vitest";

const eslint = new ESLint({
  overrideConfig: tseslint.configs.disableTypeChecked,
  ruleFilter: ({ ruleId }) => ruleId.startsWith("no-restricted-"),
});

it.each([
  ["src/kafka/a.ts", 'import "kafkajs";', true],
  ["src/job/a.ts", 'import "kafkajs";', false],
  ["src/job/a.ts", 'await import("kafkajs/src/broker/index.js");', false],
  ["src/influx/a.ts", 'import "@influxdata/influxdb-client";', true],
  ["src/kafka/a.ts", 'import "@influxdata/influxdb-client";', false],
  ["src/window/a.ts", 'import "../query/b.js";', true],
  ["src/window/a.ts", 'import "../kafka/b.js";', false],
  ["src/aggregate/a.ts", 'import "node:fs/promises";', false],
  ["test/support/a.ts", 'import "../../src/base/errors.js";', false],
  ["test/checker/a.ts", 'import "./b.js"; import "../support/points.js";', true],
  ["test/checker/a.ts", 'import "../../src/base/errors.js";', false],
  ["test/checker/a.ts", 'import "../../src/base/errors.js";', false],
  ["test/checker/a.ts", 'export * from "../simulator/cluster.js";', false],
  ["test/checker/a.ts", 'await import("../support/index.js");', false],
  ["test/checker/a.ts", 'import "node:module";', false],
  ["test/support/line-protocol.ts", 'import "./points.js";', true],
  ["test/support/points.ts", 'import "../simulator/cluster.js";', false],
])("in %s, %s is allowed: %s", async (filePath, code, isAllowed) => {
  const [result] = await eslint.lintText(code, { filePath });
  const rules = result!.messages.map(({ ruleId }) => ruleId);
  expect(rules).toEqual(isAllowed ? [] : [expect.stringMatching(/^no-restricted-/)]);
});
