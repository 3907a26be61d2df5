import { ESLint } from "eslint";
import tseslint from "typescript-eslint";
import { expect, it } from "vitest";

const eslint = new ESLint({
  overrideConfig: tseslint.configs.disableTypeChecked,
  ruleFilter: ({ ruleId }) => ruleId.startsWith("no-restricted-"),
});

it.each([
  ["src/connectors/kafka/a.ts", 'import "kafkajs";', true],
  ["src/runtime/a.ts", 'import "kafkajs";', false],
  ["src/runtime/a.ts", 'await import("kafkajs/src/broker/index.js");', false],
  ["src/connectors/influx/a.ts", 'import "@influxdata/influxdb-client";', true],
  ["src/connectors/kafka/a.ts", 'import "@influxdata/influxdb-client";', false],
  ["src/connectors/influx/a.ts", 'import "kafkajs";', false],
  ["src/connectors/wiring/a.ts", 'import "@influxdata/influxdb-client";', false],
  ["src/engine/a.ts", 'import "../query/b.js"; import "node:assert/strict";', true],
  ["src/engine/a.ts", 'import "kafkajs";', false],
  ["src/engine/windows/a.ts", 'await import("net");', false],
  ["src/query/aggregates/a.ts", 'import "node:fs/promises";', false],
  ["test/support/a.ts", 'import "../../src/base/errors.js";', false],
  ["test/checker/a.ts", 'import "./b.js"; import "../support/points.js";', true],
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
