import { readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { CAUSES } from "../../../src/operations/control/causes.js";
import { findProgram } from "../../stack/index.js";
import { run } from "../../stack/processes.js";
import { emptyFolder } from "../../support/index.js";

const promtool = await findProgram("promtool");
const read = (path: string) => readFileSync(path, "utf8");
const { services } = parse(read("docker-compose.yml"));

describe("the alert rules", () => {
  it("are valid, and pass their tests", async ({ skip }) => {
    skip(promtool.skipReason !== undefined, promtool.skipReason);
    const inFolder = { cwd: "deploy/prometheus" };
    expect((await run(promtool.path, ["check", "config", "prometheus.yml"], inFolder)).stdout).toMatch(/\d+ rules/);
    expect((await run(promtool.path, ["test", "rules", "alerts.test.yml"], inFolder)).stdout).toContain("SUCCESS");
  });

  it("have one for each of the verdict's causes, which the manual explains", () => {
    const matchers = [...read("deploy/prometheus/alerts.yml").matchAll(/weir_problem{cause=~?"(.*?)"}/g)];
    for (const cause of Object.keys(CAUSES)) {
      const rules = matchers.filter(([, pattern]) => new RegExp(`^(?:${pattern})$`).test(cause));
      // WeirNoOwner and WeirChoreFailing have metrics of their own.
      expect(rules.length, cause).toBe(cause === "no_owner" || cause === "chore_failing" ? 0 : 1);
      expect(read("docs/monitoring.md")).toContain(`\`${cause}\``);
    }
  });

  it("each have a test, and a link to their section of the runbook", () => {
    const rules: any[] = parse(read("deploy/prometheus/alerts.yml")).groups[0].rules;
    const sections = [...read("docs/monitoring.md").matchAll(/^### (Weir\w+)$/gm)].map(([, name]) => name);
    expect(rules.map(({ alert }) => alert)).toEqual(sections);
    for (const { alert, annotations } of rules) {
      expect(annotations.runbook_url).toBe(`docs/monitoring.md#${alert.toLowerCase()}`);
      expect(read("deploy/prometheus/alerts.test.yml")).toContain(`- alertname: ${alert}\n`);
    }
  });
});

describe("the dashboard", () => {
  const panels: any[] = JSON.parse(read("deploy/grafana/dashboards/weir.json")).panels;
  const targetsOf = (uid: string) => panels.flatMap((panel) => (panel.datasource?.uid === uid ? panel.targets : []));

  it("has queries that Prometheus can parse", async ({ skip }) => {
    skip(promtool.skipReason !== undefined, promtool.skipReason);
    const rules = targetsOf("prometheus").map(({ expr }, at) => ({
      record: `query_${at}`,
      expr: expr.replaceAll("$__rate_interval", "1m"),
    }));
    const file = join(emptyFolder(), "rules.yml");
    writeFileSync(file, JSON.stringify({ groups: [{ name: "dashboard", rules }] }));
    expect((await run(promtool.path, ["check", "rules", file])).stdout).toMatch(/SUCCESS: \d\d rules/);
  });

  it("asks compose's servers for what compose's job writes", () => {
    const sources: any[] = parse(read("deploy/grafana/provisioning/datasources/weir.yml")).datasources;
    const { TIME_FIELD, INFLUX_URL } = services.weir.environment;
    const env = { TIME_FIELD, QUERIES_FILE: services.weir.volumes[0].split(":")[0] };
    const queries = definitionsOf(readSettings({ env }, { definition: true }).settings);
    expect(new Set(panels.flatMap(({ datasource }) => datasource?.uid ?? []))).toEqual(
      new Set(sources.map(({ uid }) => uid)),
    );
    expect(sources.map(({ url }) => url)).toEqual(["http://prometheus:9090", INFLUX_URL]);
    expect(targetsOf("influxdb")).toHaveLength(3);
    for (const { query } of targetsOf("influxdb")) {
      const [, measurement, field, tag] = /_measurement == "(\w+)" and r._field == "(\w+)"[^]*?\["(\w+)"/.exec(query)!;
      const written = queries.find((it) => it.measurement === measurement);
      expect(written?.aggregates).toMatch(new RegExp(` as ${field}$`, "i"));
      expect(written?.groupBy).toContain(tag);
    }
  });
});

it("the Deployment has valid settings, all that the checklist in docs/operations.md asks for, and a writable /tmp", () => {
  const deployment = parseAllDocuments(read("deploy/kubernetes/weir.yml"))[0]!.toJS();
  const pod = deployment.spec.template.spec;
  const [container] = pod.containers;
  const secrets = emptyFolder();
  const env: Record<string, string> = {};
  for (const { name, value } of container.env) {
    expect(value, name).toBeTypeOf("string");
    env[name] = value;
    if (!name.endsWith("_FILE")) continue;
    expect(dirname(value)).toBe(container.volumeMounts[0].mountPath);
    writeFileSync(
      (env[name] = join(secrets, basename(value))),
      name.includes("URL") ? "https://hooks.test/a\n" : "a-secret\n",
    );
  }

  const { settings, warnings, given } = readSettings({ env }, { kafka: "topics", influx: true, definition: true });

  expect(warnings).toEqual([]);
  expect(given.size).toBe(container.env.length);
  for (const name of ["MEASUREMENT", "SAVEPOINT_URL", "SAVEPOINT_CRON", "ALERT_WEBHOOK_URL"]) {
    expect([...given]).toContain(name);
  }
  expect(settings.savepointUrl, "a pod's own disk goes with it").toMatch(/^s3:/);
  const tmp = container.volumeMounts.find(({ mountPath, readOnly }: any) => mountPath === "/tmp" && !readOnly);
  expect(pod.volumes).toContainEqual({ name: tmp?.name, emptyDir: { sizeLimit: expect.any(String) } });
  expect(container.ports).toEqual([{ name: "http", containerPort: settings.httpPort }]);
  expect(container.livenessProbe.httpGet).toEqual({ path: "/healthz", port: "http" });
  expect(container.readinessProbe.httpGet).toEqual({ path: "/readyz", port: "http" });
  expect(pod.terminationGracePeriodSeconds * 1000).toBeGreaterThanOrEqual(settings.shutdownTimeoutMs + 10_000);
  expect(deployment.spec.replicas).toBe(2);
  expect(pod.securityContext.runAsNonRoot).toBe(true);
  expect(read("Dockerfile")).toContain(`USER ${pod.securityContext.runAsUser}:`);
});

it("CI tests the oldest Node that the package allows, and the one in the image", () => {
  const floor = /\d+/.exec(JSON.parse(read("package.json")).engines.node)![0];
  const inImage = new Set([...read("Dockerfile").matchAll(/\bnode:(\d+)/g)].map(([, major]) => major));
  const { node } = parse(read(".github/workflows/ci.yml")).jobs.checks.strategy.matrix;
  expect(node.map(String)).toEqual([floor, ...inImage]);
});
