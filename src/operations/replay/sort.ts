/** Sorts what is offered for a replay into what is recorded and what is refused, and tells what will come of it. */
import type { AuditedJob } from "../audit/audit.js";
import { type CheckpointHeader, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import type { Log } from "../../base/log.js";
import { Forecast } from "./forecast.js";
import type { Match } from "./match.js";
import { FAILURES_KEPT, type ReplayOutcome, type ReplayBatch } from "./replay.js";
import { Spool } from "./spool.js";

const FAULTS_SHOWN = 20;

export interface Sorted {
  alreadyReplayed: number;
  /** Those that cannot be replayed as they are. They stay open. */
  refused: number;
}

/** Each member is there only where it has something to say. */
export interface Foreseen {
  wouldRedefine?: number;
  wouldFailAgain?: number;
  failures?: ReplayOutcome["failures"][number][];
  /** Why a repair would be given up. Only a dry run finds that out. */
  wouldNotRepair?: string;
}

interface Sorting extends AuditedJob {
  readonly log: Log;
  readonly header: CheckpointHeader;
  readonly isDryRun: boolean;
}

/** Puts those that are fit into the batch, and names those that are not. */
export async function sort(
  all: AsyncIterable<Match>,
  batch: ReplayBatch,
  job: Sorting,
  signal: AbortSignal,
): Promise<{ readonly sorted: Sorted; readonly foreseen: Foreseen }> {
  const sorted = { alreadyReplayed: 0, refused: 0 };
  const refuse = (place: string, fault: string): void => {
    if (++sorted.refused <= FAULTS_SHOWN) job.log.error({}, `${place}: ${fault}.`);
  };
  // What a library's functions make of an event only their own program can tell.
  const isForeseeable = definitionIn(job.header).functions === undefined;
  const events = new Spool();
  let forecast: Forecast | undefined;
  try {
    for await (const match of all) {
      if (match === "already replayed") sorted.alreadyReplayed++;
      else if ("fault" in match) refuse(match.place, match.fault);
      else if (match.letter.origin === undefined || !isForeseeable) await batch.add(match);
      else {
        await (forecast ??= await Forecast.open(job, signal)).consider(match.letter as EventLetter);
        await events.add(match);
      }
    }
    if (forecast === undefined) return { sorted, foreseen: {} };
    await forecast.decide();
    batch.redefined = forecast.redefined;

    const foreseen: Foreseen = { wouldRedefine: batch.redefined.length || undefined };
    const [proposed, starts] = [new Array<EventLetter>(), new Set<number>()];
    for await (const offer of events.read()) {
      const letter = offer.letter as EventLetter;
      const { refusal, failure, repairs = [] } = await forecast.foresee(letter);
      if (refusal === undefined) await batch.add(offer);
      else refuse(offer.place, refusal);
      if (failure !== undefined && (foreseen.wouldFailAgain = (foreseen.wouldFailAgain ?? 0) + 1) <= FAILURES_KEPT) {
        (foreseen.failures ??= []).push({ id: failure.id, reason: failure.reason, message: failure.message });
      }
      if (job.isDryRun && repairs.length > 0) proposed.push(letter);
      for (const startMs of repairs) starts.add(startMs);
    }
    if (job.isDryRun) foreseen.wouldNotRepair = await forecast.rehearse(proposed, starts);
    return { sorted, foreseen };
  } finally {
    forecast?.close();
    await events.close();
  }
}
