import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { assertSamePoints, onEnd, produce } from "../../support/index.js";
import { event, point, run, sumsJob, T0 } from "../../support/sums-job.js";

it("the replay that an alert advises writes no point into 2000, and one from a file does", async () => {
  const alerts: string[] = [];
  const hook = createServer((request, response) => void text(request).then((it) => (alerts.push(it), response.end())));
  await once(hook.listen(0, "127.0.0.1"), "listening");
  onEnd(async () => void hook.close());
  const { topic, database, env } = await sumsJob();
  const longAgo = (Date.UTC(2000, 0, 1) - T0) / 1000;
  await produce(topic, [event(0, "a"), event(70, "a"), event(10, "a"), event(longAgo, "stuck")]);
  await run(["run", "--drain"], {
    ...env,
    ALERT_WEBHOOK_URL: `http://127.0.0.1:${(hook.address() as AddressInfo).port}`,
  });

  const advised = /What to do: `weir (dlq replay[^`]*)`/.exec(alerts.join())![1]!;
  const { stdout, stderr } = await run(advised.split(" "), env, 1);
  expect(stdout).toMatch(/Took in 1 dead letter.*Cannot be replayed as they are: 1/s);
  expect(stderr).toMatch(/:0:3:0.*wrong clock.*replay the file/);
  const points = [point(0, "a", 2, 2), point(1, "a", 1, 1)];
  assertSamePoints(await database.points("m"), points);

  await run(["dlq", "replay", "-"], env, 0, (await run(["dlq", "export", "--reason", "late"], env)).stdout);
  assertSamePoints(await database.points("m"), [...points, point(longAgo / 60, "stuck", 1, 1)]);
});
