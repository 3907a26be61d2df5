/** Tells what a member is good for: numbers to aggregate, labels and ids to group by or to count, and the rest. */
import { Rejection, type Value } from "../../base/event.js";
import { parseNumber } from "../../formats/text/number.js";
import { isCode, isOpenEnded, isRowNumber, namesAmount, namesId, namesQuantity } from "./codes.js";
import { CLOCK } from "./joined-times.js";
import { isScaledDecimal, type SampledMember, textOf, valuesOf } from "./members.js";
import { maybeSecret, wordSet, wordsOf } from "./names.js";
import { isMost } from "./shares.js";

export type Role =
  /** `expression` gives the number. A sum means something where it `isAmount`. */
  | { readonly kind: "number"; readonly expression: string; readonly isAmount: boolean }
  /** One that `isOpenEnded`, as a user's id is, gains values for ever, however few the sample has. */
  | { readonly kind: "label"; readonly distinct: number; readonly isOpenEnded: boolean }
  | { readonly kind: "unused"; readonly why: string };

export interface RoleHints {
  /** The scale of each decimal that Kafka Connect's schema names, by its expression. */
  readonly scales?: ReadonlyMap<string, number>;
  /** Whether a text may be a decimal in base64 with no schema to say so. */
  readonly mayHoldDecimals?: boolean;
  /** The producer has set its tags apart, so every number is a measured one. */
  readonly areFields?: boolean;
}

const COORDINATES = wordSet("lat latitude lon lng longitude");
const REMARKS = wordSet("remark remarks comment comments note notes description message msg bemerkung kommentar");
const TIMES = wordSet("date datum timestamp ts at dob");
const CALENDAR = wordSet("year quarter month week weekday dayofweek dayofmonth day hour minute second");

/** What is written where there is no number. */
const PLACEHOLDER =
  /^(?:n\/?a|n\.a\.|nan|null|nil|none|undefined|unknown|missing|-+|[–—?.]|\\N|#n\/a|#nv|#[\w/]+[!?]|[-+]?inf(?:inity)?)$/i;
const WITH_UNIT =
  /^[-+(]?(?:\p{Sc} ?-?\d[\d.,' ]*\)?|\d[\d.,' ]*\s?[\p{Sc}%°]\w?|\d[\d.,]*\s[\p{L}/²³]{1,5}|\d+[.,]\d+[a-z]{1,3})$/iu;
const WITH_COMMA = /^[-+]?\d[\d. ]*(?:,\d+)+(?:\.\d+)?$/;
const BASE64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
const EXPRESSION_CHARS_MAX = 500;
const LABEL_CHARS_MAX = 200;
const LABEL_WORDS_MAX = 6;

const unused = (why: string): Role => ({ kind: "unused", why });

export function roleOf(member: SampledMember, { scales, mayHoldDecimals, areFields }: RoleHints = {}): Role {
  const { expression } = member;
  const values = valuesOf(member);
  const words = wordsOf(member.names.at(-1) ?? "");
  const number = (reading: string): Role => {
    return { kind: "number", expression: reading, isAmount: namesAmount(words) };
  };
  if (/[\p{Cc}\p{Cs}\u2028\u2029]/u.test(expression)) return unused("a control character in its name");
  if (expression.length > EXPRESSION_CHARS_MAX) return unused("too long a name");
  if (maybeSecret(member.names)) return unused("may be a secret");
  if (values.length === 0) return unused("has no value");
  const isFromConnect = mayHoldDecimals === true || scales !== undefined;
  if (isFromConnect && values.every(isScaledDecimal)) return number(`connect_decimal(${expression})`);
  if (values.some(Array.isArray)) return unused("a list, which takes UNNEST");
  if (member.isHolder || values.some((it) => typeof it === "object")) return unused("an object");
  const scale = scales?.get(expression);
  if (scale !== undefined) return namesId(words) ? label(member) : number(`connect_decimal(${expression}, ${scale})`);

  const readings = [...(member.numbers ?? member.values).values()];
  const filled = readings.filter((it) => !isPlaceholder(it));
  const numbers = filled.filter((it) => it instanceof Rejection || numberIn(it) !== undefined);
  if (isMost(numbers.length, filled.length)) {
    // number() would skip any text, so it is used only where the sample's texts all say "no value".
    const skips = filled.length < readings.length && numbers.length === filled.length;
    const measured = number(skips ? `number(${expression})` : expression);
    if (areFields) return measured;
    if (COORDINATES.has(words.at(-1) ?? "")) return unused("a coordinate");
    if (TIMES.has(words.at(-1) ?? "")) return unused("another time");
    if (CALENDAR.has(words.join(""))) return unused("a part of a time");
    const whole = numbers.map((it) => (it instanceof Rejection ? NaN : Number(numberIn(it))));
    if (isRowNumber(whole, words)) return unused("numbers the events");
    return isCode(values, whole, words) ? label(member) : measured;
  }

  const texts = values.filter((it) => !isPlaceholder(it)).map(textOf);
  const areMost = (fits: (text: string) => boolean): boolean => isMost(texts.filter(fits).length, texts.length);
  if (texts.length === 0) return unused("has no value");
  if (mayHoldDecimals && isBase64Decimal(texts, words)) {
    return unused(`a decimal of unknown scale; with a scale of 2 it is connect_decimal(${expression}, 2)`);
  }
  if (REMARKS.has(words.at(-1) ?? "") || words.join("").endsWith("useragent")) return unused("free text");
  if (areMost((it) => WITH_UNIT.test(it))) return unused("numbers with a unit, which take regexp_extract()");
  if (areMost((it) => WITH_COMMA.test(it))) return unused("numbers with a comma, which take replace()");
  if (areMost((it) => CLOCK.test(it))) return unused("a time of day");
  if (texts.some((it) => it.length > LABEL_CHARS_MAX) || areMost((it) => it.split(" ").length > LABEL_WORDS_MAX)) {
    return unused("free text");
  }
  return label(member);
}

function label(member: SampledMember): Role {
  return {
    kind: "label",
    distinct: new Set(valuesOf(member).map(textOf)).size,
    isOpenEnded: isOpenEnded(member.names),
  };
}

function isPlaceholder(value: Value | Rejection): boolean {
  return typeof value === "string"
    ? PLACEHOLDER.test(value.trim())
    : typeof value === "number" && !Number.isFinite(value);
}

function numberIn(value: Value): number | bigint | undefined {
  if (typeof value === "number" || typeof value === "bigint") return value;
  return typeof value === "string" ? parseNumber(value) : undefined;
}

function isBase64Decimal(texts: readonly string[], words: readonly string[]): boolean {
  if (!texts.every((it) => it.length <= 24 && BASE64.test(it))) return false;
  return texts.some((it) => it.endsWith("=")) || namesQuantity(words);
}
