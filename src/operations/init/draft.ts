/** Drafts a job from a sample of its input. It writes nothing. */
import { formatDuration } from "../../base/duration.js";
import { windowFormOf } from "../../config/definitions.js";
import { ConfigError } from "../../base/errors.js";
import type { Log } from "../../base/log.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { EVENT_MEASUREMENT } from "../../query/plan/definition.js";
import { defineWindows, formatLength, onClock } from "../../query/plan/windowing.js";
import { type Disorder, judgeDisorder } from "../disorder/disorder.js";
import type { SampledEvent } from "../disorder/lags.js";
import type { Answers } from "./answers.js";
import { settleDecimals } from "./decimals.js";
import { type SampledInput, sampleFile, sampleTopic } from "./input.js";
import { jobNameOf, plainName, PointNames } from "./names.js";
import { lineSelectionOf, type TagsAndFields, selectionOf } from "./selection.js";
import { settleInflux } from "./servers.js";
import { type Kind, type Shape, shapeOf } from "./shapes.js";
import type { DraftQuery } from "./statement.js";
import { seriesOfEach } from "./tags.js";
import { settleTime } from "./time.js";
import { timedEventsOf, timeQueryOf } from "./timed-events.js";
import { windowSizeFor } from "./windows.js";

/** The job's settings are in the `Answers` that it was drafted with. */
export interface DraftJob {
  readonly input: SampledInput;
  readonly shape: Shape;
  readonly queries: readonly DraftQuery[];
  /** Those of the sample that have a time. */
  readonly timed: readonly SampledEvent[];
  /** A job that reads only files has none: those may be in any order. */
  readonly disorder: Disorder | undefined;
}

/** Without a `file` it samples Kafka. */
export async function draftJob(answers: Answers, file: string | undefined, log: Log, nowMs: number): Promise<DraftJob> {
  if (answers.has("QUERIES")) {
    throw new ConfigError([{ setting: "QUERIES", message: "weir init writes the queries; unset it and QUERIES_FILE" }]);
  }
  const input = file === undefined ? await sampleTopic(answers, log) : await sampleFile(answers, file);
  const shape = shapeOf(input, nowMs);
  const time = await settleTime(answers, input, shape, nowMs);

  const isLines = input.decode.format === "line-protocol";
  const kinds = shape.kinds ?? [shape];
  const selections: TagsAndFields[] = [];
  for (const kind of kinds) {
    selections.push(isLines ? lineSelectionOf(answers, shape) : await selectionOf(answers, kind, shape, time.members));
  }
  await settleDecimals(
    answers,
    input.decode,
    selections.flatMap(({ numbers }) => numbers),
  );

  const where = answers.read().where ?? changesCounted(shape, answers.read().timeField);
  const timed = await timedEventsOf(input, answers.read(), timeQueryOf(answers.read(), shape, where));
  // On a topic a day's point would be a day in coming.
  const allowsDays = !input.isTopic;
  const sizeMs = time.isDateAlone ? DAY_MS : windowSizeFor(seriesEventsOf(kinds, selections, timed), allowsDays);
  const { slide } = windowFormOf(answers.read());
  const suggestion = formatLength(
    answers.has("WINDOW_SLIDE") && (slide.ms > sizeMs || slide.unit === "month") ? slide : { ms: sizeMs },
  );
  await answers.settle({ setting: "WINDOW_SIZE", text: "How long is a window, as in 10s, 5m or 1h?", suggestion });
  // Whoever writes times in a zone means its days too.
  const { windowSizeMs, timeZone } = answers.read();
  if (windowSizeMs >= DAY_MS && onClock(timeZone).windowZone !== undefined) answers.fill({ WINDOW_ZONE: timeZone });

  const settings = answers.read();
  const disorder = settings.kafkaTopics.length > 0 ? judgeDisorder(timed, settings, nowMs) : undefined;
  // A sample that is in order does not prove that the topic always is.
  if (disorder) answers.fill({ WINDOW_GRACE: formatDuration(Math.max(disorder.graceMs, settings.windowGraceMs)) });
  await settleInflux(answers);

  const form = windowFormOf(settings);
  const measurements = new PointNames([]);
  const queries = kinds.map(({ name, where: own }, at): DraftQuery => {
    const ofKind = name && plainName(name, "metric");
    const ofEvents = isLines ? EVENT_MEASUREMENT : ofKind;
    const measurement = answers.has("MEASUREMENT")
      ? [settings.measurement, ofEvents].filter(Boolean).join("_")
      : `${ofEvents || jobNameOf(settings, file)}_${formatLength(form.size)}`;
    return {
      ...(selections[at] as TagsAndFields),
      measurement: measurements.claim(measurement),
      unnest: shape.unnest,
      windows: defineWindows(form),
      where: own !== undefined && where !== undefined ? `${own} AND (${where})` : (own ?? where),
    };
  });
  return { input, shape, queries, timed, disorder };
}

/** An update repeats its row's amounts, and a snapshot's rows were not made at the time when they were read. */
function changesCounted({ changes }: Shape, timeField: string | undefined): string | undefined {
  if (changes === undefined) return undefined;
  if (changes.areStates) return `${changes.op} IN ('c', 'u')`;
  const isOfChange = timeField === changes.changedAt || timeField === "timestamp()";
  return isOfChange ? `${changes.op} = 'c'` : `${changes.op} IN ('c', 'r')`;
}

function seriesEventsOf(
  kinds: readonly Kind[],
  selections: readonly TagsAndFields[],
  timed: readonly SampledEvent[],
): Parameters<typeof windowSizeFor>[0] {
  const timesMs = new Map(timed.flatMap(({ id, timeMs, isFiltered }) => (isFiltered ? [] : [[id, timeMs] as const])));
  return kinds.flatMap(({ events }, place) =>
    seriesOfEach(selections[place]?.tags ?? [], events.length).flatMap((series, at) => {
      const timeMs = timesMs.get(events[at]?.id ?? "");
      return timeMs === undefined ? [] : [{ series: `${place} ${series}`, timeMs }];
    }),
  );
}
