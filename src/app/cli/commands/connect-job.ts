import type { KafkaClient } from "../../../connectors/kafka/client.js";
import { connectReading } from "../../../connectors/wiring/wiring.js";
import type { AuditedJob } from "../../../operations/audit/job-view.js";
import type { Asker } from "../../../operations/control/ask.js";
import type { JobEvent } from "../../../runtime/status/events.js";
import { describeProblem } from "../../../runtime/status/words.js";
import type { TerminalLog } from "../terminal/logger.js";
import type { Invocation } from "./command.js";

export interface ConnectedJob extends Asker, AuditedJob {
  readonly log: TerminalLog;
  close(): Promise<void>;
}

/** For a command that reads a Kafka job's input. It says so when it has to wait for a look-up or the registry. */
export async function connectJob({ settings, options, log }: Invocation): Promise<ConnectedJob> {
  const report = (event: JobEvent): void => {
    if (event.kind === "problem") log.warn({}, describeProblem(event.problem));
    else if (event.kind === "notice") log.warn({}, event.message);
  };
  const reading = await connectReading({ settings, log, report });
  const isSameInflux = options["same-influxdb"] === true;
  return { settings, log, reading, kafka: reading.kafka as KafkaClient, isSameInflux, close: () => reading.close() };
}
