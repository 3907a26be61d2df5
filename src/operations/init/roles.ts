/** Tells what a member is good for: numbers to aggregate, labels and ids to group by or to count, and the rest. */
import { Rejection, type Value } from "../../base/event.js";
import { parseNumber } from "../../formats/text/number.js";
import { isScaledDecimal, type Member, textOf, valuesOf } from "./members.js";
import { wordSet, wordsOf } from "./names.js";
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
}

const SECRETS = wordSet(
  "password passwd pwd passphrase secret token apikey authorization credential credentials cookie jwt cvv",
);
const COORDINATES = wordSet("lat latitude lon lng longitude");
/** Whatever ends in one of these names something. */
const IDS = wordSet(`id ids uuid guid key code no nr number nummer serial sku ean gtin isbn imei imsi msisdn iban
  zip zipcode postcode plz phone version ver revision`);
/** And so does a whole number that ends in one of these. */
const CODES = wordSet(`status type kind category class group mode state flag port pid uid gid year month week weekday
  day hour minute quarter channel partition shard rank priority severity floor room zone region area site store shop
  station device sensor meter machine node host line route vendor product tenant account customer user order flight num`);
const POSITIONS = wordSet("seq sequence offset index idx row lsn txid");
/** A word for such a thing, alone or with one for an id. */
const OPEN_ENDED = wordSet(`user username customer client visitor viewer member person patient account session request
  trace span order transaction txn invoice payment message event correlation email mail ip addr phone iban uid uuid guid`);
const AMOUNTS = wordSet(`amount total sum count quantity qty units items bytes size packets distance miles km revenue
  sales cost costs fee fare tip tax cents clicks views hits errors requests betrag menge umsatz anzahl verbrauch consumption`);
const LEVELS = wordSet(
  "price preis salary pressure value reading ms us ns duration latency altitude frequency speed rate",
);

/** What is written where there is no number. */
const PLACEHOLDER =
  /^(?:n\/?a|n\.a\.|nan|null|nil|none|undefined|unknown|missing|-+|[–—?.]|\\N|#[\w/]+[!?]?|[-+]?inf(?:inity)?)$/i;
const WITH_UNIT =
  /^[-+(]?(?:\p{Sc} ?-?\d[\d.,' ]*\)?|\d[\d.,' ]*\s?[\p{Sc}%°]\w?|\d[\d.,]*\s[\p{L}/²³]{1,5}|\d+[.,]\d+[a-z]{1,3})$/iu;
const CLOCK = /^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?$/i;
const BASE64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
const EXPRESSION_CHARS_MAX = 500;
const LABEL_CHARS_MAX = 200;
const LABEL_WORDS_MAX = 6;

const unused = (why: string): Role => ({ kind: "unused", why });

export function roleOf(member: Member, { scales, mayHoldDecimals }: RoleHints = {}): Role {
  const { expression } = member;
  const values = valuesOf(member);
  const words = wordsOf(member.names.at(-1) ?? "");
  const number = (reading: string): Role => {
    return { kind: "number", expression: reading, isAmount: words.some((word) => AMOUNTS.has(word)) };
  };
  if (/[\p{Cc}\p{Cs}\u2028\u2029]/u.test(expression)) return unused("a control character in its name");
  if (expression.length > EXPRESSION_CHARS_MAX) return unused("too long a name");
  if (maybeSecret(member)) return unused("may be a secret");
  if (values.every(isScaledDecimal)) return number(`connect_decimal(${expression})`);
  if (values.some(Array.isArray)) return unused("a list, which takes UNNEST");
  if (member.isHolder || values.some((it) => typeof it === "object")) return unused("an object in some events");
  const scale = scales?.get(expression);
  if (scale !== undefined)
    return IDS.has(words.at(-1) ?? "") ? label(member, words) : number(`connect_decimal(${expression}, ${scale})`);

  const readings = [...(member.numbers ?? member.values).values()];
  const filled = readings.filter((it) => !isPlaceholder(it));
  const numbers = filled.filter((it) => it instanceof Rejection || numberIn(it) !== undefined);
  if (isMost(numbers.length, filled.length)) {
    if (COORDINATES.has(words.at(-1) ?? "")) return unused("a coordinate");
    const whole = numbers.map((it) => (it instanceof Rejection ? NaN : Number(numberIn(it))));
    if (isRowNumber(whole, words)) return unused("numbers the events");
    if (isCode(values, whole, words)) return label(member, words);
    // number() would skip any text, so it is used only where the sample's texts all say "no value".
    return number(
      filled.length < readings.length && numbers.length === filled.length ? `number(${expression})` : expression,
    );
  }

  const texts = values.filter((it) => !isPlaceholder(it)).map(textOf);
  const areMost = (fits: (text: string) => boolean): boolean => isMost(texts.filter(fits).length, texts.length);
  if (texts.length === 0) return unused("has no value");
  if (mayHoldDecimals && isBase64Decimal(texts, words)) {
    return unused(`a decimal of unknown scale; with a scale of 2 it is connect_decimal(${expression}, 2)`);
  }
  if (areMost((it) => WITH_UNIT.test(it))) return unused("numbers with a unit, which take regexp_extract()");
  if (areMost((it) => CLOCK.test(it))) return unused("a time of day");
  if (texts.some((it) => it.length > LABEL_CHARS_MAX) || areMost((it) => it.split(" ").length > LABEL_WORDS_MAX)) {
    return unused("free text");
  }
  return label(member, words);
}

/** Its values must reach no tag, and no question. */
export function maybeSecret({ names }: Member): boolean {
  return names.map(wordsOf).some((words) => {
    const last = words.at(-1) ?? "";
    return (
      SECRETS.has(last) ||
      SECRETS.has(words.join("")) ||
      /^(?:api|access|secret|private)key$/.test(words.slice(-2).join("")) ||
      (SECRETS.has(words[0] ?? "") && ["hash", "value"].includes(last))
    );
  });
}

function label(member: Member, words: readonly string[]): Role {
  const own = words.filter((word) => !IDS.has(word) && word !== "name" && word !== "address");
  // `user.id` is a user's.
  const subject = own.at(-1) ?? wordsOf(member.names.at(-2) ?? words[0] ?? "").at(-1) ?? "";
  const isOpenEnded = OPEN_ENDED.has(subject) || OPEN_ENDED.has(subject.replace(/id$/, ""));
  return { kind: "label", distinct: new Set(valuesOf(member).map(textOf)).size, isOpenEnded };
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

function isRowNumber(numbers: readonly number[], words: readonly string[]): boolean {
  if (!numbers.every(Number.isInteger)) return false;
  const isUnnamed =
    words.length === 0 || words[0] === "unnamed" || (words.length === 1 && /^[in]$/.test(words[0] ?? ""));
  const rises = numbers.filter((number, at) => number === (numbers[at - 1] ?? NaN) + 1).length;
  return POSITIONS.has(words.at(-1) ?? "")
    ? new Set(numbers).size > numbers.length / 2 && isRising(numbers)
    : isUnnamed && isMost(rises, numbers.length);
}

function isRising(numbers: readonly number[]): boolean {
  return numbers.filter((number, at) => number >= (numbers[at - 1] ?? -Infinity)).length >= numbers.length * 0.9;
}

/** Whether numbers name things, so that their mean would be nonsense. */
function isCode(written: readonly Value[], numbers: readonly number[], words: readonly string[]): boolean {
  const last = words.at(-1) ?? "";
  // `number_of_items` and `bytes_per_user` are amounts, whatever they end in.
  if (
    words.some((word) => ["of", "per"].includes(word)) ||
    ["num", "n", "count", "total"].includes(words.length > 1 ? (words[0] ?? "") : "")
  )
    return false;
  if (IDS.has(last) || words[0] === "id") return true;
  if (!numbers.every(Number.isInteger)) return false;
  if (
    CODES.has(last) ||
    /(?:nummer|nr|code)$/.test(last) ||
    (last.endsWith("id") && (CODES.has(last.slice(0, -2)) || OPEN_ENDED.has(last.slice(0, -2))))
  )
    return true;
  if (words.some((word) => AMOUNTS.has(word) || LEVELS.has(word))) return false;
  if (written.some((it) => typeof it === "string" && /^0\d/.test(it))) return true;
  const widths = new Set(written.map((it) => textOf(it).length));
  const [width = 0] = widths;
  const distinct = new Set(written.map(textOf)).size;
  if (widths.size > 1 || !written.every((it) => /^\d+$/.test(textOf(it))) || isRising(numbers)) return false;
  // No measured value has so many digits, and few of five digits come back again and again.
  return width >= 15 || (width >= 5 && distinct <= numbers.length / 10);
}

function isBase64Decimal(texts: readonly string[], words: readonly string[]): boolean {
  if (!texts.every((it) => it.length <= 24 && BASE64.test(it))) return false;
  return texts.some((it) => it.endsWith("=")) || words.some((word) => AMOUNTS.has(word) || LEVELS.has(word));
}
