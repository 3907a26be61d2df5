import { parseDuration } from "../../../base/duration.js";
import { ConfigError, HaltError } from "../../../base/errors.js";
import { formatTime } from "../../../base/format.js";
import { influxPointStore } from "../../../connectors/influx/point-store.js";
import { influxTransport } from "../../../connectors/influx/transport.js";
import { influxTargetOf } from "../../../connectors/wiring/clients.js";
import { journalOf, storesOf } from "../../../connectors/wiring/wiring.js";
import type { TimeRange } from "../../../operations/audit/plan.js";
import { inQuery } from "../../../operations/audit/words.js";
import {
  type Asker,
  liveCheckpoint,
  post,
  refuseLossyReplayTopic,
  repairMeasurementOf,
  repairTemplateOf,
  settle,
} from "../../../operations/control/ask.js";
import { otherInflux } from "../../../operations/control/same-influx.js";
import { QueryNames } from "../../../operations/dead-letters/query-names.js";
import {
  firstAmissMs,
  foreseeChanges,
  needsForesight,
  type RangeChanges,
} from "../../../operations/recompute/changes.js";
import { fill } from "../../../operations/recompute/fill.js";
import { pastOf } from "../../../operations/recompute/history.js";
import { refuseOwnDestination } from "../../../operations/recompute/other-influx.js";
import { RecomputePlan } from "../../../operations/recompute/recompute-plan.js";
import { type Owner, type RangeWritten, writeThroughOwner } from "../../../operations/recompute/through-owner.js";
import {
  describeObstacle,
  describeOutcome,
  outcomeAsJson,
  type RecomputeOutcome,
} from "../../../operations/recompute/words.js";
import { hasNoWindow } from "../../../query/plan/definition.js";
import { type CheckpointHeader, definitionIn, nameIn } from "../../../runtime/checkpoint/checkpoint.js";
import type { PointStore } from "../../../runtime/ports/point-store.js";
import { jobChanges } from "../../../runtime/recovery/query-list.js";
import { HOW_TO_CHANGE } from "../../../runtime/checkpoint/definition-changes.js";
import { peekHeader, peekWhole } from "../../../runtime/shard/whole.js";
import { withStandIn } from "../../service/service.js";
import { harmless, print } from "../terminal/output.js";
import { withProgress } from "../terminal/progress.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";
import { type ConnectedJob, connectJob } from "./connect-job.js";
import { letHeapGrowWhileThereIsRoom } from "./memory.js";
import { queryOption, rangeOption } from "./options.js";

const DEPLOY_FIRST =
  "A recompute goes by the job's own definition, so deploy the change first: ON_JOB_CHANGE=rebuild weir run.";

interface Session extends ConnectedJob {
  readonly store: PointStore;
  readonly header: CheckpointHeader;
  /** Whether the settings name another InfluxDB than the job's. */
  readonly isFill: boolean;
}

export async function run(invocation: Invocation): Promise<number> {
  const { settings, options, log } = invocation;
  const range = rangeOption("recompute", options, Date.now());
  if (options["same-influxdb"] === true && options["other-influxdb"] === true) {
    throw new UsageError("Give either --same-influxdb or --other-influxdb.");
  }
  letHeapGrowWhileThereIsRoom();
  const asker = await connectJob(invocation);
  const store = influxPointStore(influxTargetOf(settings));

  try {
    const header = await headerOf(asker);
    const difference = otherInflux(asker, header.control);
    const session = { ...asker, store, header, isFill: difference !== undefined };
    const plans = await plansOf(session, range, options);
    if (session.isFill) {
      for (const plan of plans) await refuseOwnDestination(plan, store, options["other-influxdb"] === true);
      log.warn({}, `This fills another InfluxDB, and changes nothing in the job. ${difference}`);
    }
    const outcomes = await recompute(session, plans, options.yes === true);
    const nameOf = ({ plan }: RecomputeOutcome): string | undefined =>
      header.queries.length > 1 ? plan.name : undefined;
    const lines = outcomes.flatMap((it) => describeOutcome(it).map((line) => harmless(inQuery(nameOf(it), line))));
    const hint = options.yes === true ? [] : ["Nothing was changed. Add --yes to do it."];
    await print(options.json ? outcomes.map(outcomeAsJson) : [...lines, ...hint]);
    if (options.yes !== true) return 2;
    return Number(outcomes.some(({ written }) => written !== undefined && written.refused + written.abandoned > 0));
  } finally {
    store.close();
    await asker.close();
  }
}

function latenessOption({ lateness }: Arguments["options"]): number | undefined {
  if (lateness === undefined) return undefined;
  const latenessMs = parseDuration(String(lateness));
  if (latenessMs === undefined) throw new UsageError("--lateness takes a duration, such as 90s or 4h.");
  return latenessMs;
}

async function headerOf({ settings, kafka }: Asker): Promise<CheckpointHeader> {
  const header = liveCheckpoint(await peekHeader(storesOf(settings, kafka), FOREVER), settings);
  const faults = jobChanges(header, settings).map((it) => ({
    ...it,
    message: it.message.replace(HOW_TO_CHANGE, DEPLOY_FIRST),
  }));
  if (faults.length > 0) throw new ConfigError(faults);
  return header;
}

async function plansOf(session: Session, range: TimeRange, options: Arguments["options"]): Promise<RecomputePlan[]> {
  const { settings, kafka, reading, header } = session;
  const chosen = queryOption(options, new QueryNames(header.queries));
  const queries = header.queries.filter((it) => (chosen ?? nameIn(it)) === nameIn(it));
  const passing = queries.find((it) => hasNoWindow(definitionIn(it)));
  if (passing !== undefined) {
    throw new UsageError(
      `${nameIn(passing)} has no window, so an old point could land on a newer one. Choose another query with --query, ` +
        "or have its events written again, in their order, with `weir reset`.",
    );
  }
  const job = liveCheckpoint(await peekWhole(storesOf(settings, kafka), FOREVER, false), settings);
  const scope = { reading, settings, journal: journalOf(settings, kafka), signal: FOREVER, loaded: { bytes: 0 } };
  const how = {
    latenessMs: latenessOption(options),
    skipsFailedLookups: options["skip-failed-lookups"] === true,
    isElsewhere: session.isFill || repairTemplateOf(settings, header) !== undefined,
  };
  const plans: RecomputePlan[] = [];
  for (const name of queries.map(nameIn)) {
    try {
      plans.push(await RecomputePlan.open(await pastOf(name, { header, job }, scope), range, how));
    } catch (error) {
      if (!(error instanceof HaltError) || header.queries.length === 1) throw error;
      throw new HaltError(inQuery(name, error.message), { cause: error });
    }
  }
  return plans;
}

/** No query is written until it is known of each that nothing stands in its way. */
async function recompute(
  session: Session,
  plans: readonly RecomputePlan[],
  isMeant: boolean,
): Promise<RecomputeOutcome[]> {
  const { settings, header, store, isFill } = session;
  const template = repairTemplateOf(settings, header);
  const outcomes: RecomputeOutcome[] = [];
  for (const plan of plans) {
    const mayWriteUnseen = isMeant && !(isFill && template !== undefined) && !(await needsForesight(plan, store));
    const changes = mayWriteUnseen ? undefined : await foresee(session, plan, isFill ? undefined : template);
    if (changes?.obstacle !== undefined) {
      throw new HaltError(inQuery(plans.length > 1 ? plan.name : undefined, describeObstacle(changes.obstacle)));
    }
    outcomes.push({ plan, changes, isFill });
  }
  // A point that is new needs no promise that the last write wins.
  const overwrites = outcomes.some(({ changes: it }) => it !== undefined && it.changed + it.deleted + it.letters > 0);
  const measurement = overwrites
    ? await repairMeasurementOf(session, header, FOREVER, !isMeant)
    : isFill
      ? undefined
      : template;
  if (!isMeant) return outcomes;
  await refuseLossyReplayTopic(session, FOREVER);
  const done: RecomputeOutcome[] = [];
  for (const outcome of outcomes) {
    const isEmpty = outcome.plan.windowsBefore() === 0;
    done.push(isEmpty ? outcome : { ...outcome, measurement, written: await write(session, outcome, measurement) });
  }
  return done;
}

function foresee(
  { log, store, isFill }: Session,
  plan: RecomputePlan,
  measurement: string | undefined,
): Promise<RangeChanges> {
  return withProgress(log, `Comparing ${plan.name}`, plan.windowsBefore(), (onProgress) =>
    foreseeChanges(plan, { store, measurement, takesLetters: !isFill, onProgress }),
  );
}

function write(
  session: Session,
  { plan, changes }: RecomputeOutcome,
  measurement: string | undefined,
): Promise<RangeWritten> {
  const { settings, log, store, isFill } = session;
  const owner: Owner = {
    post: (commands) => post(session, commands, FOREVER),
    settle: (offset, onLook) => settle(withStandIn(session), offset, FOREVER, onLook),
  };

  const onResume = (fromMs: number): void =>
    log.info(
      {},
      `Going on where an earlier run was interrupted. It has dealt with the windows before ${formatTime(fromMs)}.`,
    );
  const amiss = (): Promise<number> => firstAmissMs(plan, { store, measurement }, changes);
  return withProgress(log, `Writing ${plan.name}`, plan.windowsBefore(), (onProgress) => {
    const writing = { measurement, firstAmissMs: amiss, onResume, onProgress };
    if (!isFill) return writeThroughOwner(plan, owner, writing);
    const transport = influxTransport(influxTargetOf(settings));
    return fill(plan, { transport, pointStore: store, post: owner.post }, writing).finally(() => transport.close());
  });
}
