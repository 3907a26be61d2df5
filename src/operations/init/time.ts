/** Settles which member is the event's time, and how it is spelt. What has two readings is asked about. */
import { Rejection, type Value } from "../../base/event.js";
import { formatTime, truncate } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { sentence } from "../../runtime/status/words.js";
import type { Answers, OfferedAnswer, SettingTexts } from "./answers.js";
import type { SampledInput } from "./input.js";
import { type SampledMember, textOf, valuesOf } from "./members.js";
import { wordsOf } from "./names.js";
import type { Shape } from "./shapes.js";
import { isMost } from "./shares.js";
import { areDates, NEAR_MS, surestOf, type TimeCandidate, timeCandidatesOf } from "./time-candidates.js";
import {
  inUnit,
  isNumeric,
  lacksZone,
  spellingReader,
  type Spelling,
  spellingsOf,
  SPREADSHEET_EPOCH,
} from "./time-spellings.js";
import { timeQueryOf, type TimeValue, timeValuesOf } from "./timed-events.js";

export interface SettledTime {
  /** The members that are times, the event's own or not. */
  readonly members: readonly SampledMember[];
  readonly isDateAlone: boolean;
}

const RECORD_TIME = "timestamp()";
const CHOICES_MAX = 10;
const VALUE_CHARS_SHOWN = 60;
/** Fewer times with no offset than this share are strays. */
const LOCAL_SHARE_MIN = 0.01;

const spellingIn = ({ timeUnit, timeFormat }: Settings): Spelling => ({ unit: timeUnit, format: timeFormat });

export async function settleTime(
  answers: Answers,
  input: SampledInput,
  shape: Shape,
  nowMs: number,
): Promise<SettledTime> {
  const candidates = timeCandidatesOf(shape.members, shape.events, spellingIn(answers.read()), nowMs);
  const valuesUnder = async (settings: Settings): Promise<TimeValue[]> => {
    const known = [...candidates.map(({ member }) => member), ...shape.members];
    const member = known.find(({ expression }) => expression === settings.timeField);
    if (member === undefined) return timeValuesOf(input, settings, timeQueryOf(settings, shape));
    return Array.from(member.values, ([at, value]) => ({ value, arrivalMs: shape.events[at]?.arrivalMs ?? -1 }));
  };

  const others = [shape.changes?.changedAt, ...(answers.has("KAFKA_TOPICS") ? [RECORD_TIME] : [])].filter(
    (it) => it !== undefined,
  );
  const suggestion = suggestedTime(candidates, shape, input.isTopic);
  await answers.settle({
    setting: "TIME_FIELD",
    text:
      candidates.length > 0 || shape.time !== undefined || shape.changes !== undefined
        ? "Which is the event's time? It decides the event's window."
        : `No member looks like a time, and a window needs one.${input.isTopic ? "" : ` The members are ${listOf(shape)}.`}`,
    choices: [
      ...candidates.slice(0, CHOICES_MAX).map(({ member }) => ({
        texts: { TIME_FIELD: member.expression },
        meaning: `as in ${show(valuesOf(member).at(-1) ?? null)}`,
      })),
      ...others.map((it) => ({
        texts: { TIME_FIELD: it },
        meaning: it === RECORD_TIME ? "each record's own timestamp" : "when the row was changed",
      })),
    ],
    suggestion,
    async verify(settings) {
      const isForTopic = settings.timeField === RECORD_TIME && settings.kafkaTopics.length > 0;
      if (input.count === 0 || isForTopic || (await valuesUnder(settings)).length > 0) return undefined;
      if (settings.timeField === RECORD_TIME) return "the lines of a file have no timestamps; name a member";
      return `no event in the sample has a value there; the members are ${listOf(shape)}`;
    },
  });

  const settings = answers.read();
  const members = candidates.flatMap(({ isTime, member, parts }) =>
    isTime || member.expression === settings.timeField ? parts : [],
  );
  const values = timeQueryOf(settings, shape).timeIsInMs ? [] : await valuesUnder(settings);
  if (values.length === 0) return { members, isDateAlone: false };
  const spelling = await settleSpelling(
    answers,
    values.map(({ value }) => value),
    nowMs,
  );
  // A spreadsheet's days have become seconds.
  const final = answers.read().timeField === settings.timeField ? values : await valuesUnder(answers.read());
  return { members, isDateAlone: await settleZone(answers, final, spelling) };
}

function suggestedTime(
  candidates: readonly TimeCandidate[],
  { time, changes }: Shape,
  isTopic: boolean,
): string | undefined {
  if (time !== undefined) return time;
  if (changes?.changedAt === undefined) {
    return isTopic && candidates.length === 0 ? RECORD_TIME : surestOf(candidates)?.member.expression;
  }
  // A column is the row's time if inserts bear that out. With nothing but a snapshot, its name has to do.
  const own = candidates.filter(
    (it) => it.isTime && !it.isDateAlone && !changes.areStates && it.isNearArrival !== false,
  );
  return surestOf(own.filter((it) => it.isOwn))?.member.expression ?? changes.changedAt;
}

async function settleSpelling(answers: Answers, values: readonly Value[], nowMs: number): Promise<Spelling> {
  const { timeField = "" } = answers.read();
  const areNumbers = isMost(values.filter(isNumeric).length, values.length);
  const setting = areNumbers && !answers.has("TIME_FORMAT") ? "TIME_UNIT" : "TIME_FORMAT";
  const textsOf = ({ unit, format, isSpreadsheet }: Spelling): SettingTexts => ({
    ...(isSpreadsheet && { TIME_FIELD: `round((${timeField} - ${SPREADSHEET_EPOCH}) * 86400)` }),
    ...(unit !== "auto" && { TIME_UNIT: unit }),
    ...(format !== "auto" && { TIME_FORMAT: format }),
  });
  const spellings = spellingsOf(values, spellingIn(answers.read()), nowMs);
  const [only] = spellings;
  if (!answers.has(setting) && only !== undefined && spellings.length === 1 && !only.isDoubtful) {
    answers.set(textsOf(only));
    return only;
  }

  const example = values.at(-1) ?? null;
  const offered = spellings.length === 0 && areNumbers ? (["s", "ms", "us", "ns"] as const).map(inUnit) : spellings;
  const choices = offered.flatMap((spelling): OfferedAnswer[] => {
    const timesMs = values
      .map(spellingReader(spelling))
      .filter((it) => typeof it === "number")
      .sort((a, b) => a - b);
    const [from, to] = [timesMs[0], timesMs.at(-1)].map((it) => it !== undefined && formatTime(it).replace("Z", ""));
    const meaning = `${spelling.isSpreadsheet ? "a spreadsheet's days, taken for UTC: " : ""}from ${from} to ${to}`;
    return from === false ? [] : [{ texts: textsOf(spelling), meaning }];
  });
  const problem = unreadable(values, { unit: "auto", format: "auto" }, "UTC");
  const text = areNumbers
    ? `${timeField} holds numbers such as ${show(example)}, whose size does not prove a unit. If they are no times, give another --time-field.`
    : spellings.length > 1
      ? `${timeField} holds dates such as ${show(example)}, and the sample does not show the order of their parts.`
      : `${timeField} cannot be read: ${sentence(problem ?? "its times are unlikely")}`;
  await answers.settle({
    setting,
    text,
    choices,
    verify: (settings) => Promise.resolve(unreadable(values, spellingIn(settings))),
  });
  return spellingIn(answers.read());
}

/** Gives whether the times are dates alone, which need no zone. */
async function settleZone(answers: Answers, all: readonly TimeValue[], spelling: Spelling): Promise<boolean> {
  const { timeField = "" } = answers.read();
  const values = all.map(({ value }) => value);
  const [inUtc = [], elsewhere = []] = ["UTC", "+01:00"].map((zone) => values.map(spellingReader(spelling, zone)));
  const timesMs = inUtc.map((it) => (it instanceof Rejection ? NaN : it));
  if (areDates(values, timesMs)) return true;
  const local = values.filter((_, at) => {
    const outcome = inUtc[at] as number | Rejection;
    return outcome instanceof Rejection ? lacksZone(outcome) : outcome !== elsewhere[at];
  });
  if (local.length < values.length * LOCAL_SHARE_MIN) return false;

  const near = all.filter(({ arrivalMs }, at) => Math.abs((timesMs[at] ?? NaN) - arrivalMs) < NEAR_MS);
  const isUtc =
    isMost(near.length, all.length) ||
    wordsOf(timeField.replace(/[()[\]]/g, " ")).some((it) => it === "utc" || it === "gmt");
  await answers.settle({
    setting: "TIME_ZONE",
    text: `${timeField} holds times with no offset, such as ${show(local.at(-1) ?? null)}. Name their zone, as in Europe/Berlin.`,
    choices: [{ texts: { TIME_ZONE: "UTC" } }],
    suggestion: isUtc ? "UTC" : undefined,
    verify: ({ timeZone }) => Promise.resolve(unreadable(values, spelling, timeZone)),
  });
  return false;
}

/** Why most of the values are no times, if they are not. With no `zone`, the lack of one is no reason. */
function unreadable(values: readonly Value[], spelling: Spelling, zone?: string): string | undefined {
  const faults = values.map(spellingReader(spelling, zone)).filter((it) => it instanceof Rejection);
  const own = zone === undefined ? faults.filter((it) => !lacksZone(it)) : faults;
  return isMost(values.length - own.length, values.length) ? undefined : own[0]?.message;
}

function show(value: Value): string {
  const text =
    typeof value === "object"
      ? JSON.stringify(value, (_, it: unknown) => (typeof it === "bigint" ? String(it) : it))
      : textOf(value);
  return truncate(text, VALUE_CHARS_SHOWN);
}

function listOf({ members }: Shape): string {
  return truncate(members.map(({ expression }) => expression).join(", "), 500);
}
