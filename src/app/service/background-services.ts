import type { Alerts } from "../../connectors/alerts/alerts.js";
import type { connectWorld, Wiring } from "../../connectors/wiring/wiring.js";
import type { Mode } from "../../runtime/source/partition-discovery.js";
import type { JobEvent } from "../../runtime/status/events.js";
import type { Replica } from "../../runtime/task/replica.js";

export interface ServiceOptions extends Pick<Wiring, "settings" | "input" | "log" | "wrap"> {
  readonly mode: Mode;
}

/** What a background service sees of the service that it runs in. */
export interface ServiceContext {
  readonly options: ServiceOptions;
  readonly world: Awaited<ReturnType<typeof connectWorld>>;
  readonly replica: Replica;
  readonly alerts: Alerts;
  listen(listener: (event: JobEvent) => void): void;
}

/** Work that runs beside a replica. It never holds the job up, and reports its own faults. */
export interface BackgroundService {
  /** `clean`: the replica stopped as asked or finished its input. It returns within a few seconds. */
  close(clean: boolean): Promise<void>;
}
