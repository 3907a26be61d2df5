import { expect, it } from "vitest";
import { alertOn } from "../../src/app/service/alerting.js";
import { ProblemWatch } from "../../src/runtime/status/problem-watch.js";

it("gives an alert a problem's newest cause, and tells of its beginning only once", () => {
  const [kinds, raised]: [string[], string[]] = [[], []];
  const alerts: any = { raise: (_: string, { what }: { what: string }) => raised.push(what) };
  const watch = new ProblemWatch((event) => (kinds.push(event.kind), alertOn(event, alerts)));
  for (const message of ["InfluxDB answered 500", "InfluxDB answered 500", "InfluxDB answered 503"]) {
    watch.update([{ about: "influxdb", sinceMs: 0, message }]);
  }
  expect(kinds).toEqual(["problem", "problemChanged"]);
  expect(raised).toEqual([expect.stringContaining("500"), expect.stringContaining("503")]);
});
