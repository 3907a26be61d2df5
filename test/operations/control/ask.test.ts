import { expect, test } from "vitest";
import { silentLog } from "../../../src/base/log.js";
import { settle } from "../../../src/operations/control/ask.js";
import { emptyFolder } from "../../support/weir.js";

test("a command that stands in for the job gives up when `savepoint create --stop` ends its replica", async () => {
  const asker: any = {
    settings: { checkpointDir: emptyFolder() },
    kafka: { owners: async () => 0 },
    log: silentLog,
    openStandIn: async () => ({ replica: { stop() {} }, run: async () => {} }),
  };
  await expect(settle(asker, 1, AbortSignal.timeout(2000))).rejects.toThrow("the job's next start carries it out");
});
