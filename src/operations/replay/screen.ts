/** Divides what is offered for a replay into what is recorded and what is refused, and tells what will come of it. */
import type { Log } from "../../base/log.js";
import { type CheckpointHeader, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import { narrowed } from "../../runtime/dead-letters/queries.js";
import type { JobView } from "../audit/job-view.js";
import type { Offer } from "../dead-letters/offers.js";
import type { QueryNames } from "../dead-letters/query-names.js";
import { Failures } from "./failures.js";
import { Forecast } from "./forecast.js";
import type { Match } from "./match.js";
import type { ReplayBatch } from "./replay.js";
import { Spool } from "./spool.js";
import { Tally } from "./tally.js";
import { mayDelete } from "./undeletable.js";

const FAULTS_SHOWN = 20;

export interface Screened {
  readonly alreadyReplayed: number;
  /** Those whose queries the job no longer has. */
  readonly removed: number;
  /** Those that are copies of an event that counts, and are recorded as given up. */
  readonly duplicates: number;
  /** By their places, those that cannot be replayed as they are. They stay open. */
  readonly refused: Tally;
  readonly wouldFailAgain: Failures;
  /** Why a repair would be given up. Only a dry run finds that out. */
  readonly wouldNotRepair?: string;
}

interface Screening {
  readonly log: Log;
  readonly header: CheckpointHeader;
  readonly names: QueryNames;
  readonly isDryRun: boolean;
  /** ENRICH_AS. */
  readonly lookupAs: string;
  /** Not called unless there are events to foresee. */
  view(): Promise<JobView>;
}

/** Puts those that are fit into the batch, and names those that are not. An event may be fit for some queries only. */
export async function screenReplays(all: AsyncIterable<Match>, batch: ReplayBatch, job: Screening): Promise<Screened> {
  const screener = new Screener(batch, job);
  try {
    for await (const match of all) await screener.take(match);
    return await screener.finish();
  } finally {
    await screener.close();
  }
}

class Screener {
  readonly #batch: ReplayBatch;
  readonly #job: Screening;
  readonly #closed = { replayed: new Tally(), removed: new Tally() };
  readonly #duplicates = new Tally();
  readonly #refused = new Tally();
  readonly #failures: Failures;
  /** By the query's name. Each is opened for its first letter. */
  readonly #forecasts = new Map<string, Forecast>();
  readonly #considered = new Spool();
  readonly #foreseen = new Spool();
  /** Each pass that no query needs is left out, and with it a spool. */
  readonly #mayRedefine: boolean;
  readonly #judgesTogether: boolean;
  #faultsShown = 0;

  constructor(batch: ReplayBatch, job: Screening) {
    this.#batch = batch;
    this.#job = job;
    this.#failures = new Failures(job.names);
    this.#mayRedefine = job.header.queries.some(({ eras }) => eras.length > 1);
    const hasIds = definitionIn(job.header.queries[0]).deduplicate !== undefined;
    this.#judgesTogether =
      job.isDryRun || hasIds || job.header.queries.some(({ eras }) => mayDelete(eras, job.lookupAs));
  }

  async take(match: Match): Promise<void> {
    const { header, names } = this.#job;
    if ("state" in match) return this.#closed[match.state].add(match.id);
    if ("fault" in match) return this.#refuse(match.place, match.fault, []);
    const { letter } = match;
    if (letter.origin === undefined) return this.#batch.add(match);
    // What a library's functions make of an event only their own program can tell.
    if (definitionIn(header.queries[0]).functions !== undefined) return this.#batch.add(match);
    for (const name of names.of(letter)) {
      const forecast = this.#forecasts.get(name) ?? (await Forecast.open(await this.#job.view(), name));
      this.#forecasts.set(name, forecast);
      if (this.#mayRedefine) await forecast.consider(letter as EventLetter);
    }
    await (this.#mayRedefine ? this.#considered.add(match) : this.#foresee(match));
  }

  async finish(): Promise<Screened> {
    const { names, isDryRun } = this.#job;
    const forecasts = this.#forecasts;
    for (const [name, forecast] of forecasts) this.#batch.redefine(name, await forecast.decide());
    for await (const offer of this.#considered.read()) await this.#foresee(offer);

    const refusals = new Map<string, ReadonlyMap<string, string>>();
    let wouldNotRepair: string | undefined;
    const copies = new Map<string, ReadonlySet<string>>();
    for (const [name, forecast] of forecasts) {
      copies.set(name, await forecast.copiesAmong(this.#foreseen));
      refusals.set(name, await forecast.refuseTogether(this.#foreseen, isDryRun));
      const why = isDryRun && wouldNotRepair === undefined ? await forecast.rehearse(this.#foreseen) : undefined;
      if (why !== undefined) wouldNotRepair = names.areSeveral ? `In ${mentionQueries([name])}: ${why}` : why;
    }
    for await (const offer of this.#foreseen.read()) {
      await this.#pass(offer, (name) => refusals.get(name)?.get(offer.letter.id), {
        add: (it) => this.#add(it, copies),
      });
    }
    const { replayed, removed } = this.#closed;
    return {
      alreadyReplayed: replayed.sizeWithout(this.#batch.tally, removed),
      removed: removed.sizeWithout(this.#batch.tally),
      refused: this.#refused,
      wouldFailAgain: this.#failures,
      wouldNotRepair,
      duplicates: this.#duplicates.size,
    };
  }

  async close(): Promise<void> {
    for (const forecast of this.#forecasts.values()) forecast.close();
    await Promise.all([this.#considered.close(), this.#foreseen.close()]);
  }

  async #foresee(offer: Offer): Promise<void> {
    const { names, isDryRun } = this.#job;
    let refusals: Map<string, string> | undefined;
    for (const name of names.of(offer.letter)) {
      const forecast = this.#forecasts.get(name) as Forecast;
      const { refusal, failure } = await forecast.foresee(offer.letter as EventLetter, isDryRun);
      if (refusal !== undefined) (refusals ??= new Map()).set(name, refusal);
      if (failure !== undefined) this.#failures.add(failure, [name]);
    }
    const next = this.#judgesTogether ? this.#foreseen : this.#batch;
    await (refusals === undefined ? next.add(offer) : this.#pass(offer, (name) => refusals.get(name), next));
  }

  /** Puts the offer into the batch: with no event for the queries among whose `copies` it is. */
  async #add({ place, letter }: Offer, copies: ReadonlyMap<string, ReadonlySet<string>>): Promise<void> {
    const isCopy = (alias: string): boolean => copies.get(this.#job.names.today(alias))?.has(letter.id) === true;
    const [copy, other] = [narrowed(letter, isCopy), narrowed(letter, (alias) => !isCopy(alias))];
    if (other !== undefined) await this.#batch.add({ place, letter: other });
    if (copy === undefined) return;
    this.#duplicates.add(letter.id);
    await this.#batch.add({ place, letter: { ...copy, value: null } });
  }

  /** Hands the offer on for those of its queries that do not refuse it. */
  async #pass(
    { place, letter }: Offer,
    refusalIn: (name: string) => string | undefined,
    next: { add(offer: Offer): Promise<void> },
  ): Promise<void> {
    const { names } = this.#job;
    const queries = names.of(letter);
    for (const refusal of new Set(queries.map(refusalIn))) {
      if (refusal !== undefined)
        this.#refuse(
          place,
          refusal,
          queries.filter((name) => refusalIn(name) === refusal),
        );
    }
    const fit = narrowed(letter, (alias) => refusalIn(names.today(alias)) === undefined);
    if (fit !== undefined) await next.add({ place, letter: fit });
  }

  #refuse(place: string, fault: string, queries: readonly string[]): void {
    const { names, log } = this.#job;
    this.#refused.add(place, queries);
    const where = names.areSeveral && queries.length > 0 ? `, in ${mentionQueries(queries)}` : "";
    if (++this.#faultsShown <= FAULTS_SHOWN) log.error({}, `${place}${where}: ${fault}.`);
  }
}
