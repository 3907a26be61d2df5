/** Joins the real adapters to the job's ports. */
import { statSync } from "node:fs";
import { hostname } from "node:os";
import { isDeepStrictEqual } from "node:util";
import { fileCheckpointStore, peekFileCheckpoint } from "../storage/file-store.js";
import { systemClock } from "../../base/clock.js";
import { formatSize } from "../../base/format.js";
import { latest } from "../../config/rotation.js";
import type { Settings } from "../../config/settings.js";
import { fileDeadLetterWriter } from "../storage/dead-letter-file.js";
import { type DecodeOptions, openDecoder } from "../../formats/open.js";
import { httpLookup } from "../lookup/http.js";
import { availableBytes, budgetOf } from "../machine/memory.js";
import { openInput } from "../input/open.js";
import type { JobEvent } from "../../runtime/status/events.js";
import type { CheckpointStore, Source } from "../../runtime/ports/ports.js";
import type { Checkpoints, Journal, Reading, World } from "../../runtime/ports/world.js";
import type { KafkaClient, KafkaOptions } from "../kafka/client.js";
import { replayTopic } from "../../config/topic-names.js";
import { type Log, silentLog } from "../../base/log.js";
import { decodeOptionsOf, type InputDefinition } from "../../query/plan/definition.js";
import type { Savepoints } from "../savepoints/savepoints.js";
import type { Stores } from "../../runtime/shard/whole.js";
import { anyOrderOf } from "./any-order.js";
import { connectKafka, influxTargetOf, registryOf } from "./clients.js";
import type { LookupPlan } from "../../runtime/enrich/lookup.js";
import { urlTemplate } from "../../config/url-template.js";

export interface Wiring {
  readonly settings: Settings;
  /** A file, `-` or `tcp://HOST:PORT`. Without one the input is Kafka. */
  readonly input?: string;
  readonly log: Log;
  readonly report: (event: JobEvent) => void;
  readonly onTrim?: KafkaOptions["onTrim"];
  /** Gives the ports to use in the place of the real ones. The library puts its user's functions in this way. */
  readonly wrap?: (reading: Reading) => Pick<Reading, "openDecoder" | "lookup">;
}

interface Connected {
  /** There is one where the input is Kafka. */
  readonly kafka: KafkaClient | undefined;
  close(): Promise<void>;
}

export async function connectReading({
  settings,
  input,
  log,
  report,
  wrap,
  onTrim,
}: Wiring): Promise<Reading & Connected> {
  const given = decodeOptionsOf(settings);
  const kafka = input === undefined ? await connectKafka(settings, log, onTrim) : undefined;
  const isPlainLines = settings.functions?.includes("decode");
  const opened =
    input === undefined
      ? undefined
      : await openInput(input, { ...given, isPlainLines }, { clock: systemClock, log, stdin: process.stdin });
  const decode: DecodeOptions = opened?.decode ?? { ...given, format: given.format ?? "json" };
  const decodeUnder = async (recorded: InputDefinition = settings): Promise<DecodeOptions> => {
    const then = decodeOptionsOf(recorded);
    if (isDeepStrictEqual(then, given)) return decode;
    if (input === undefined) return { ...then, format: then.format ?? "json" };
    // What a file's head leaves open is found there again. A stream gives no record twice.
    if (statSync(input, { throwIfNoEntry: false })?.isFile() !== true) return decode;
    return (await openInput(input, then, { clock: systemClock, log: silentLog, stdin: process.stdin })).decode;
  };
  const lookup = httpPlanOf(settings);
  const openRegistry = registryOf(settings);
  if ((settings.maxMemory ?? 0) > availableBytes()) {
    log.warn({}, `MAX_MEMORY is more than the ${formatSize(availableBytes())} that this process can have.`);
  }
  const real: Reading = {
    memory: budgetOf(settings),
    lookup,
    report,
    clock: systemClock,
    source: (wake) => (opened?.source(wake, anyOrder) ?? kafka?.source(settings.kafkaTopics, wake)) as Source,
    openRegistry,
    openDecoder: async (paths, context) =>
      openDecoder(await decodeUnder(context.input), paths, context, openRegistry?.(context)),
  };
  const reading = { ...real, ...wrap?.(real) };
  const anyOrder = anyOrderOf(settings, reading, log);
  return {
    ...reading,
    kafka,
    async close() {
      lookup?.service.close();
      opened?.close?.();
      await kafka?.close();
    },
  };
}

export async function connectWorld(wiring: Wiring): Promise<World & Connected> {
  const { settings } = wiring;
  const { influxTransport } = await import("../influx/transport.js");
  const { influxPointStore } = await import("../influx/point-store.js");
  const reading = await connectReading(wiring);
  const { kafka } = reading;
  const transport = influxTransport(influxTargetOf(settings));
  const pointStore = influxPointStore(influxTargetOf(settings));
  const deadLetters = kafka?.deadLetterWriter() ?? fileDeadLetterWriter(settings.dlqFile);
  const savepoints = await savepointsOf(settings, kafka);
  return {
    ...reading,
    process: `${hostname()}, pid ${process.pid}`,
    savepoints,
    transport,
    pointStore,
    deadLetters,
    ...storesOf(settings, kafka),
    offsets: kafka?.offsets(),
    election: kafka?.election(settings.shards),
    journal: kafka && journalOf(settings, kafka),
    async close() {
      transport.close();
      pointStore.close();
      await deadLetters.close();
      await savepoints?.close();
      await reading.close();
    },
  };
}

/** Where the job's state is kept. */
export function storesOf({ checkpointDir }: Settings, kafka: KafkaClient | undefined): Stores {
  const clock = systemClock;
  if (checkpointDir !== undefined) {
    const open = (): CheckpointStore => fileCheckpointStore(checkpointDir);
    return { clock, checkpoints: { open, peek: () => peekFileCheckpoint(checkpointDir) } };
  }
  const checkpoints: Checkpoints | undefined = kafka && {
    open: (task) => kafka.checkpointStore(task),
    peek: (task, signal) => kafka.peekCheckpoint(task, signal),
  };
  return { clock, checkpoints, shuffle: kafka?.shuffle() };
}

export async function savepointsOf(
  settings: Settings,
  kafka: KafkaClient | undefined,
): Promise<Savepoints | undefined> {
  if (settings.savepointUrl === undefined) return undefined;
  const { Savepoints } = await import("../savepoints/savepoints.js");
  return Savepoints.open(settings, kafka && settings.kafkaGroupId);
}

export function journalOf(settings: Settings, kafka: KafkaClient): Journal {
  return {
    job: settings.kafkaGroupId as string,
    commands: (wake) => kafka.source([replayTopic(settings.kafkaGroupId as string)], wake),
    deadLetters: (wake) => kafka.source([settings.dlqTopic as string], wake),
    isCompacted: (topic, signal) => kafka.isCompacted(topic, signal),
  };
}

function httpPlanOf(settings: Settings): (LookupPlan & { readonly service: { close(): void } }) | undefined {
  if (settings.enrichUrl === undefined) return undefined;
  const template = urlTemplate(settings.enrichUrl);
  return {
    paths: template.paths,
    service: httpLookup({
      get headers() {
        return latest(settings, "enrichHeaders");
      },
      retryOn: settings.enrichRetryOn,
    }),
    request(values) {
      const url = template.fill(values);
      return typeof url === "string" ? { key: url, request: url } : url;
    },
  };
}
