import { join } from "node:path";
import { expect, it } from "vitest";
import { event, run, sumsJob } from "../../support/sums-job.js";
import { freePort, LOOPBACK } from "../../stack/ports.js";
import { Daemon, temporaryFolder } from "../../stack/processes.js";
import { findProgram } from "../../stack/programs.js";
import { onEnd, produce, until } from "../../support/index.js";

const { path, skipReason } = await findProgram("victoria-metrics");

async function startVictoriaMetrics() {
  const folder = temporaryFolder("victoria-metrics");
  const address = `${LOOPBACK}:${await freePort()}`;
  const flags = [
    `-httpListenAddr=${address}`,
    `-storageDataPath=${join(folder.path, "data")}`,
    "-retentionPeriod=100y",
  ];
  const isReady = () =>
    fetch(`http://${address}/ping`).then(
      ({ ok }) => ok,
      () => false,
    );
  const daemon = new Daemon("VictoriaMetrics", [path, ...flags], join(folder.path, "log"), isReady);
  onEnd(() => daemon.kill().then(() => folder.remove()));
  await daemon.start();
  return `http://${address}`;
}

it("VictoriaMetrics takes the points, and is neither audited nor repaired", async (context) => {
  context.skip(skipReason !== undefined, skipReason);
  const url = await startVictoriaMetrics();
  const job = await sumsJob();
  const env = { ...job.env, INFLUX_URL: url };
  await produce(job.topic, [event(1, "a", 5), event(2, "a", "bad")]);
  const { stdout, stderr } = await run(["run", "--drain"], env);
  expect(stdout + stderr).toMatch(/VictoriaMetrics.*After a crash/);

  const refusal = /VictoriaMetrics.*cannot be audited or repaired/;
  const audit = await run(["audit", "--from", "2026-03-10", "--to", "2026-03-11", "--repair"], env, 1);
  expect([audit.stdout, audit.stderr]).toEqual(["", expect.stringMatching(refusal)]);
  expect((await run(["dlq", "replay"], env, 1)).stderr).toMatch(refusal);
  expect((await run(["check"], env)).stdout).toMatch(/^warning +influxdb .*cannot be audited or repaired/m);

  const exported = await until(async () => {
    await fetch(`${url}/internal/force_flush`);
    return (await fetch(`${url}/api/v1/export?match[]=m_total`)).text();
  });
  expect(JSON.parse(exported).values).toEqual([5]);
});
