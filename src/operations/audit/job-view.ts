import { HaltError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { journalOf, storesOf } from "../../connectors/wiring/wiring.js";
import { mapInTurn, type Some } from "../../query/plan/definition.js";
import { alone, type Dependency, nameIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { commandsIn } from "../../runtime/commands/command-reader.js";
import type { Journal, Reading } from "../../runtime/ports/world.js";
import { dependenciesIn, lostAmong } from "../../runtime/repair/dependencies.js";
import { type AskedWindows, withRecomputes } from "../../runtime/repair/recomputed-windows.js";
import { peekWhole } from "../../runtime/shard/whole.js";
import { liveCheckpoint } from "../control/ask.js";
import { QueryNames } from "../dead-letters/query-names.js";
import { DeadLetterReader } from "../dead-letters/reader.js";

export interface AuditedJob {
  readonly settings: Settings;
  readonly kafka: KafkaClient;
  readonly reading: Reading;
}

/** A job from outside, as of one checkpoint. What its queries have in common is read once for them all. */
export class JobView {
  readonly job: AuditedJob;
  readonly journal: Journal;
  readonly signal: AbortSignal;
  /** Without their open windows. */
  readonly queries: Some<QueryCheckpoint>;
  readonly names: QueryNames;
  #letters: Promise<DeadLetterReader> | undefined;
  #lost: Promise<Map<QueryCheckpoint, Dependency[]>> | undefined;

  /** It serves only the windows that `asked` gives for each query. */
  static async open(
    job: AuditedJob,
    signal: AbortSignal,
    asked?: (query: QueryCheckpoint) => AskedWindows,
  ): Promise<JobView> {
    const checkpoint = liveCheckpoint(await peekWhole(storesOf(job.settings, job.kafka), signal, false), job.settings);
    const scope = { reading: job.reading, journal: journalOf(job.settings, job.kafka), loaded: { bytes: 0 } };
    const queries = await mapInTurn(checkpoint.queries, async (query) => {
      return alone(checkpoint, {
        ...(await withRecomputes(query, scope, signal, asked?.(alone(checkpoint, query)))),
        windows: [],
      });
    });
    return new JobView(job, queries, signal);
  }

  private constructor(job: AuditedJob, queries: Some<QueryCheckpoint>, signal: AbortSignal) {
    this.job = job;
    this.journal = journalOf(job.settings, job.kafka);
    this.signal = signal;
    this.queries = queries;
    this.names = new QueryNames(this.queries);
  }

  query(name: string): QueryCheckpoint {
    const query = this.queries.find((it) => nameIn(it) === name);
    if (query === undefined) throw new HaltError(`The job has just lost its query ${name}. Run the command again.`);
    return query;
  }

  letters(): Promise<DeadLetterReader> {
    return (this.#letters ??= DeadLetterReader.open(this.journal, this.signal, { names: this.names }));
  }

  /** The dependencies of the query's closed windows whose dead letters or replays Kafka no longer has. */
  async lost(query: QueryCheckpoint): Promise<Dependency[]> {
    return (await (this.#lost ??= this.#findLost())).get(query) as Dependency[];
  }

  /** Whether commands have come since the checkpoint. A replay among them may have changed what was judged. */
  async isOvertaken(): Promise<boolean> {
    const { journal, job, signal } = this;
    const unread = commandsIn([this.queries[0].control.inboxOffset, Infinity], journal, job.reading.clock, signal);
    // A recompute ends with a note to itself, which no stopped job reads.
    for await (const { command } of unread) if (command.kind !== "recomputing") return true;
    return false;
  }

  async #findLost(): Promise<Map<QueryCheckpoint, Dependency[]>> {
    const needed = new Map(this.queries.map((query) => [query, dependenciesIn(query)]));
    const job = { journal: this.journal, clock: this.job.reading.clock, unpublished: this.queries[0].deadLetters };
    const lost = new Set(await lostAmong([...needed.values()].flat(), job, this.signal));
    return new Map(Array.from(needed, ([query, own]) => [query, own.filter((it) => lost.has(it))]));
  }
}
