import { sleep, systemClock } from "../../base/clock.js";
import { HaltError, isAbort } from "../../base/errors.js";
import type { Log } from "../../base/log.js";
import { definitionsOf } from "../../config/definitions.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { LookAlikeError } from "../../connectors/influx/server.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";

const RETRY_MS = 30_000;

/** Warns once if the server is no InfluxDB, since the job is not exact there. */
export function startServerCheck({ options }: ServiceContext): BackgroundService {
  const influx = new InfluxReader(influxTargetOf(options.settings));
  const closing = new AbortController();
  const hasDestinations = definitionsOf(options.settings).some((it) => it.destination !== undefined);
  const checked = warnOfLookAlike(influx, hasDestinations, options.log, closing.signal)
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

async function warnOfLookAlike(
  influx: InfluxReader,
  hasDestinations: boolean,
  log: Log,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    try {
      if ((await influx.server(signal)) !== "look-alike") return;
      const again = "After a crash or a lost reply, the job sends some again.";
      const mixed = hasDestinations
        ? " It may also ignore the queries' destinations, and put all points in one place."
        : "";
      return log.warn({}, `${new LookAlikeError().message} ${again}${mixed}`);
    } catch (error) {
      // The writes report an outage.
      if (!(error instanceof HaltError)) throw error;
    }
    await sleep(systemClock, RETRY_MS, signal);
  }
}
