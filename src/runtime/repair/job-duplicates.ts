/** What a running task knows of a query's duplicates, for its replays and repairs. */
import { sleep } from "../../base/clock.js";
import { DamageError, HaltError, TaskError } from "../../base/errors.js";
import type { Row } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import { joinDropLogs } from "../../engine/duplicates/drop-log.js";
import { deduplicatorOf } from "../../engine/input/deduplicators.js";
import { recordOf } from "../../engine/ledger/dead-letter.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { DropLogState } from "../../engine/state/deduplication.js";
import { unlessFuture } from "../../engine/windows/lateness.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { nameIn } from "../checkpoint/checkpoint.js";
import { readCheckpoint } from "../checkpoint/codec.js";
import type { EventLetter } from "../commands/replays.js";
import type { Exchange } from "../exchange/exchange.js";
import type { World } from "../ports/world.js";
import type { Pipeline } from "../source/pipeline.js";

/** A running shard may trim its checkpoints in mid-read. */
const READS_MAX = 10;
const READ_PAUSE_MS = 500;

interface QueryInTask {
  readonly world: World;
  readonly settings: Settings;
  readonly engine: QueryEngine;
  readonly exchange: Pick<Exchange, "share">;
}

/** The replay, or one that gives its event up if that is a duplicate. The pipeline's decoder must be prepared. */
export function unlessDuplicate(
  letter: EventLetter,
  { engine, world, settings }: QueryInTask,
  { decoder, timeOf }: Pipeline,
): EventLetter {
  const deduplicator = engine.query.ids && deduplicatorOf(engine.input);
  if (deduplicator === undefined || letter.value === null) return letter;
  const nowMs = world.clock.now();
  let isDuplicate = false;
  const event = (row: Row): void => {
    const timeMs = unlessFuture(timeOf(row), nowMs, settings.maxFutureMs);
    isDuplicate = typeof timeMs === "number" && deduplicator.dropsReplay(letter, row, timeMs, nowMs);
  };
  decodeStored(decoder, recordOf(letter, letter.origin), letter.origin.index, { event, fault: () => undefined });
  return isDuplicate ? { ...letter, value: null } : letter;
}

/** A repair reads every partition. Each other shard has committed its log by the time that it has passed a window. */
export function dropLogInJob({ world, engine, exchange }: QueryInTask): (signal: AbortSignal) => Promise<DropLogState> {
  const load = async (signal: AbortSignal): Promise<DropLogState> => {
    const logs = [deduplicatorOf(engine.input)?.log.snapshot()];
    for (let shard = 0; shard < exchange.share.count; shard++) {
      if (shard !== exchange.share.index) logs.push(await logOfShard(world, shard, engine.name, signal));
    }
    return joinDropLogs(logs.filter((log) => log !== undefined));
  };
  let loading: Promise<DropLogState> | undefined;
  return (signal) => (loading ??= load(signal));
}

async function logOfShard(
  { checkpoints, clock }: World,
  shard: number,
  name: string,
  signal: AbortSignal,
): Promise<DropLogState | undefined> {
  for (let reads = 1; ; reads++) {
    try {
      const stored = await checkpoints?.peek(shard, signal);
      const read = stored && (await readCheckpoint(stored, clock, { withTables: false }));
      const query = read?.checkpoint.queries.find((it) => nameIn(it) === name);
      if (query === undefined) throw new TaskError(`Shard ${shard} has no checkpoint of this query any more.`);
      return query.deduplication;
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      if (reads === READS_MAX) throw new HaltError(`Shard ${shard}'s duplicates cannot be read. ${error.message}`);
      await sleep(clock, READ_PAUSE_MS, signal);
    }
  }
}
