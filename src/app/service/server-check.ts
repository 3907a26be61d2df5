import { sleep, systemClock } from "../../base/clock.js";
import { HaltError, isAbort } from "../../base/errors.js";
import type { Log } from "../../base/log.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { LookAlikeError } from "../../connectors/influx/server.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";

const RETRY_MS = 30_000;

/** Warns once if the server is no InfluxDB, since the job is not exact there. */
export function startServerCheck({ options }: ServiceContext): BackgroundService {
  const influx = new InfluxReader(influxTargetOf(options.settings));
  const closing = new AbortController();
  const checked = warnOfLookAlike(influx, options.log, closing.signal)
    .catch((error: unknown) => {
      if (!isAbort(error, closing.signal)) throw error;
    })
    .finally(() => influx.close());
  return {
    close() {
      closing.abort();
      return checked;
    },
  };
}

async function warnOfLookAlike(influx: InfluxReader, log: Log, signal: AbortSignal): Promise<void> {
  for (;;) {
    try {
      if ((await influx.server(signal)) !== "look-alike") return;
      return log.warn({}, `${new LookAlikeError().message} After a crash or a lost reply, the job sends some again.`);
    } catch (error) {
      // The writes report an outage.
      if (!(error instanceof HaltError)) throw error;
    }
    await sleep(systemClock, RETRY_MS, signal);
  }
}
