/** Tells numbers that name things from numbers that measure them, by a member's name and then by its values. */
import type { Value } from "../../base/event.js";
import { textOf } from "./members.js";
import { wordSet, wordsOf } from "./names.js";
import { isMost, isNearlyAll } from "./shares.js";

/** Whatever ends in one of these names something. */
const IDS = wordSet(`id ids uuid guid key code no nr number nummer serial sku ean gtin isbn imei imsi msisdn iban
  zip zipcode postcode plz phone version ver revision`);
/** So does a whole number that ends in one of these. */
const CODES = wordSet(`status type kind category class group mode state flag port pid uid gid year channel partition
  shard rank priority severity num`);
/** And one that is called just this: `device`, but not `cpu_user`. */
const THINGS = wordSet(`floor room zone region site store shop station device sensor meter machine node host line route
  vendor product tenant account customer user order flight`);
const POSITIONS = wordSet("seq sequence offset index idx row lsn txid");
const AMOUNTS = wordSet(`amount total sum count quantity qty units items bytes size packets distance miles km revenue
  sales cost costs fee fare tip tax cents clicks views hits errors requests betrag menge umsatz anzahl verbrauch consumption`);
const LEVELS = wordSet(
  `price preis salary pressure value reading ms us ns duration latency altitude frequency speed rate`,
);

/** There are ever more of these. */
const PEOPLE = wordSet(`user username customer visitor viewer member person patient account session email mail ip addr
  phone iban uid uuid guid`);
/** And of these, though by itself `event` or `payment` more often says what kind of one it is. */
const OCCURRENCES = wordSet(
  "client request trace span order transaction txn invoice payment message event correlation",
);
const OWN_IDS = wordSet("id uuid guid no nr number");

/** No measured value has so many digits, and few with five come back again and again. */
const DIGITS = { ofId: 15, ofCode: 5, repeats: 10 };

export const namesId = (words: readonly string[]): boolean => IDS.has(words.at(-1) ?? "") || words[0] === "id";
export const namesAmount = (words: readonly string[]): boolean => words.some((word) => AMOUNTS.has(word));
export const namesQuantity = (words: readonly string[]): boolean =>
  namesAmount(words) || words.some((word) => LEVELS.has(word));

/** `userid` is two words. */
function splitId(word: string): string[] {
  const stem = word.replace(/id$/, "");
  return stem !== word && [THINGS, PEOPLE, OCCURRENCES].some((it) => it.has(stem)) ? [stem, "id"] : [word];
}

/** Whether the member with these names gains values for ever, however few the sample has. */
export function isOpenEnded(names: readonly string[]): boolean {
  const words = wordsOf(names.at(-1) ?? "").flatMap(splitId);
  const own = words.filter((word) => !IDS.has(word) && word !== "name" && word !== "address");
  // `user.id` is a user's.
  const subject = own.at(-1) ?? wordsOf(names.at(-2) ?? words[0] ?? "").at(-1) ?? "";
  return PEOPLE.has(subject) || (OCCURRENCES.has(subject) && words.some((word) => OWN_IDS.has(word)));
}

/** `written` are the values as the events spell them, and `words` those of the member's name. */
export function isCode(written: readonly Value[], numbers: readonly number[], words: readonly string[]): boolean {
  const [first = "", last = ""] = [words[0], words.at(-1)];
  // `number_of_zones` and `bytes_per_channel` are amounts, whatever they end in.
  if (words.includes("of") || words.includes("per") || (words.length > 1 && /^(?:num|n|count|total)$/.test(first)))
    return false;
  if (namesId(words) || last.endsWith("version")) return true;
  if (!numbers.every(Number.isInteger)) return false;
  if (CODES.has(last) || THINGS.has(words.join("")) || /(?:nummer|nr|code)$/.test(last) || splitId(last).length > 1)
    return true;
  if (namesQuantity(words)) return false;

  const texts = written.map(textOf);
  if (texts.some((it) => /^0\d/.test(it))) return true;
  const width = texts[0]?.length ?? 0;
  if (!texts.every((it) => it.length === width && /^\d+$/.test(it)) || isRising(numbers)) return false;
  return width >= DIGITS.ofId || (width >= DIGITS.ofCode && new Set(texts).size * DIGITS.repeats <= texts.length);
}

/** A sequence number, or the index that a data frame has written. */
export function isRowNumber(numbers: readonly number[], words: readonly string[]): boolean {
  if (!numbers.every(Number.isInteger)) return false;
  if (POSITIONS.has(words.at(-1) ?? "")) return isMost(new Set(numbers).size, numbers.length) && isRising(numbers);
  const steps = numbers.filter((number, at) => number === (numbers[at - 1] ?? NaN) + 1).length;
  return /^(?:|[in]|unnamed\d*)$/.test(words.join("")) && isMost(steps, numbers.length);
}

function isRising(numbers: readonly number[]): boolean {
  return isNearlyAll(numbers.filter((number, at) => number >= (numbers[at - 1] ?? -Infinity)).length, numbers.length);
}
