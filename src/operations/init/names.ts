/** The words in a member's name, and the names that a job gives to what it writes. */
import { basename } from "node:path";
import type { Settings } from "../../config/settings.js";

const NAME_CHARS_MAX = 60;

/** `User ID`, `user_id` and `userID` all give `user` and `id`. A unit in brackets is no part of the name. */
export function wordsOf(name: string): string[] {
  const spaced = name
    .normalize()
    .replace(/(?<=\S)\s*[([][^)\]]*[)\]]\s*$/, "")
    .replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu, " ");
  return spaced.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
}

export function wordSet(words: string): ReadonlySet<string> {
  return new Set(words.trim().split(/\s+/));
}

const SECRETS = wordSet(
  "password passwd pwd passphrase secret token authorization credential credentials cookie jwt cvv",
);

/** The values of a member with these names must reach no tag, and no question. */
export function maybeSecret(names: readonly string[]): boolean {
  return names.map(wordsOf).some((words) => {
    const last = words.filter((word) => word !== "hash" && word !== "value").at(-1) ?? "";
    return SECRETS.has(last) || /(?:api|access|secret|private)key$/.test(words.join(""));
  });
}

/** A name that InfluxDB takes, and that needs no quotes in a dashboard's query unless it begins with a digit. */
export function plainName(text: string, fallback: string): string {
  const parts = text.normalize().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [fallback];
  return [...parts.join("_")].slice(0, NAME_CHARS_MAX).join("");
}

export function jobNameOf({ kafkaTopics: [topic] }: Settings, file: string | undefined): string {
  if (topic !== undefined) return plainName(typeof topic === "string" ? topic : topic.source, "events");
  return plainName(basename(file ?? "").replace(/(?:\.\w+)?(?:\.gz)?$/i, ""), "events");
}

/** The names of one point's tags and fields, which must all differ. */
export class PointNames {
  readonly #taken: Set<string>;

  constructor(taken: readonly string[]) {
    this.#taken = new Set(["time", ...taken]);
  }

  claim(wanted: string): string {
    let name = wanted;
    for (let number = 2; this.#taken.has(name); number++) name = `${wanted}_${number}`;
    this.#taken.add(name);
    return name;
  }
}
