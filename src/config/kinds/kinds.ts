/** The plain kinds of value that a setting can take. */
import { formatDuration, MAX_DURATION_MS, parseDuration, parseIsoTime } from "../../base/duration.js";

/** Why a text is not a value of its kind. `why` continues a sentence that begins with the value. */
export class Misfit {
  readonly why: string;

  constructor(why: string) {
    this.why = why;
  }
}

/** `Value` is what the job gets, `Option` what the library takes, and `Suffix` the unit added to the key. */
export interface SettingKind<Value = unknown, Option = unknown, Suffix extends "" | "Ms" = "" | "Ms"> {
  /** Stands for the value in the help text. */
  readonly placeholder: string;
  readonly suffix: Suffix;
  parse(text: string): Value | Misfit;
  /** Spells one of the library's options as the environment would, or gives undefined for one of another type. */
  spell?(option: unknown): string | undefined;
  /** The option that means the same as `text`, which has parsed. */
  toOption(text: string): Option;
}

/** A kind whose option is its text. */
export function textual<Value>(
  placeholder: string,
  parse: (text: string) => Value | Misfit,
): SettingKind<Value, string, ""> {
  return { placeholder, suffix: "", parse, toOption: (value) => value };
}

export function text(placeholder = "TEXT"): SettingKind<string, string, ""> {
  return textual(placeholder, (value) => value);
}

export function matching(placeholder: string, pattern: RegExp, why: string): SettingKind<string, string, ""> {
  return textual(placeholder, (value) => (pattern.test(value) ? value : new Misfit(why)));
}

export function choice<const Word extends string>(...words: readonly Word[]): SettingKind<Word, Word, ""> {
  const find = (value: string): Word | undefined => words.find((word) => word === value.toLowerCase());
  return {
    placeholder: words.join("|"),
    suffix: "",
    parse: (value) => find(value) ?? new Misfit(`is not one of ${words.join(", ")}`),
    toOption: (value) => find(value) as Word,
  };
}

const YES = /^(?:true|yes|on|1)$/i;
const NO = /^(?:false|no|off|0)$/i;

export const yesOrNo: SettingKind<boolean, boolean, ""> = {
  placeholder: "true|false",
  suffix: "",
  parse: (value) => YES.test(value) || (NO.test(value) ? false : new Misfit("is neither true nor false")),
  spell: (option) => (typeof option === "boolean" ? String(option) : undefined),
  toOption: (value) => YES.test(value),
};

const spellNumber = (option: unknown): string | undefined => (typeof option === "number" ? String(option) : undefined);

export function count(min: number, max: number): SettingKind<number, number, ""> {
  return {
    placeholder: "N",
    suffix: "",
    parse(value) {
      const fits = /^\d+$/.test(value) && Number(value) >= min && Number(value) <= max;
      return fits ? Number(value) : new Misfit(`is not a whole number from ${min} to ${max}`);
    },
    spell: spellNumber,
    toOption: Number,
  };
}

export function duration(minMs: number, maxMs = MAX_DURATION_MS): SettingKind<number, string | number, "Ms"> {
  return {
    placeholder: "DURATION",
    suffix: "Ms",
    parse(value) {
      const durationMs = parseDuration(value);
      if (durationMs === undefined) {
        if (/^\d+$/.test(value)) return new Misfit(`has no unit; write ${value}ms, ${value}s or ${value}m`);
        return new Misfit("is not a duration such as 500ms, 30s, 5m, 1h30m or 1d");
      }
      if (durationMs >= minMs && durationMs <= maxMs) return durationMs;
      return new Misfit(`is not between ${formatDuration(minMs)} and ${formatDuration(maxMs)}`);
    },
    spell: (option) => (typeof option === "number" ? `${option}ms` : undefined),
    toOption: (value) => value,
  };
}

/** For a setting whose name ends in `_MS`: a bare number, though a duration is understood too. */
export function milliseconds(minMs: number, maxMs: number): SettingKind<number, number, ""> {
  const parse = (value: string): number | Misfit => {
    const durationMs = /^\d+$/.test(value) ? Number(value) : parseDuration(value);
    if (durationMs !== undefined && durationMs >= minMs && durationMs <= maxMs) return durationMs;
    return new Misfit(`is not a whole number of milliseconds from ${minMs} to ${maxMs}`);
  };
  return { placeholder: "MS", suffix: "", parse, spell: spellNumber, toOption: (value) => parse(value) as number };
}

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?)b?|b)$/i;

/** In bytes. `512MiB` and Kubernetes's `512Mi` count in powers of two, and `512MB` and `512M` in those of ten. */
export function size(minMiB: number): SettingKind<number, string | number, ""> {
  return {
    placeholder: "SIZE",
    suffix: "",
    parse(value) {
      if (/^\d+$/.test(value)) return new Misfit(`has no unit; write ${value}MiB, or ${value}B for bytes`);
      const [, number, prefix, binary] = SIZE.exec(value) ?? [];
      if (number === undefined) return new Misfit("is not a size such as 512MiB or 2GiB");
      const power = prefix === undefined ? 0 : "kmgt".indexOf(prefix.toLowerCase()) + 1;
      const bytes = Math.floor(Number(number) * (binary ? 1024 : 1000) ** power);
      if (bytes > Number.MAX_SAFE_INTEGER) return new Misfit("is more than any machine has");
      return bytes >= minMiB * 2 ** 20 ? bytes : new Misfit(`is less than ${minMiB}MiB`);
    },
    spell: (option) => (typeof option === "number" ? `${option}B` : undefined),
    toOption: (value) => value,
  };
}

export const ratio: SettingKind<number, number, ""> = {
  placeholder: "SHARE",
  suffix: "",
  parse(value) {
    const share = Number(value);
    return share > 0 && share <= 1 ? share : new Misfit("is not a share above 0 and up to 1, such as 0.5");
  },
  spell: spellNumber,
  toOption: Number,
};

/** Never relative: `2h` would name another moment at each restart. */
export const instant: SettingKind<number, string | number | Date, "Ms"> = {
  placeholder: "TIME",
  suffix: "Ms",
  parse: (value) => parseIsoTime(value) ?? new Misfit("is not a time such as 2026-03-10T12:00:00Z"),
  spell(option) {
    if (typeof option !== "number" && !(option instanceof Date)) return undefined;
    const date = new Date(option);
    return Number.isNaN(date.getTime()) ? String(option) : date.toISOString();
  },
  toOption: (value) => value,
};

/** Lets a kind take one word as well, such as `off`. */
export function orWord<Value, Option, Suffix extends "" | "Ms", const Word extends string, const Meaning>(
  kind: SettingKind<Value, Option, Suffix>,
  word: Word,
  meaning: Meaning,
): SettingKind<Value | Meaning, Option | Word, Suffix> {
  return {
    placeholder: `${kind.placeholder}|${word}`,
    suffix: kind.suffix,
    parse(value) {
      if (value.toLowerCase() === word) return meaning;
      const parsed = kind.parse(value);
      return parsed instanceof Misfit ? new Misfit(`${parsed.why}; "${word}" would also do`) : parsed;
    },
    spell: (option) => (option === Infinity && meaning === Infinity ? word : kind.spell?.(option)),
    toOption: (value) => (value.toLowerCase() === word ? word : kind.toOption(value)),
  };
}

export function splitList(value: string): string[] {
  return value
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

/** A comma list of at least one item, each given once. */
export function list<Item, OptionItem = string>(
  placeholder: string,
  parseItem: (item: string) => Item | Misfit,
  split = splitList,
): SettingKind<Item[], string | readonly OptionItem[], ""> {
  return {
    placeholder: `${placeholder},...`,
    suffix: "",
    parse(value) {
      const items: Item[] = [];
      const whys: string[] = [];
      for (const item of new Set(split(value))) {
        const parsed = parseItem(item);
        if (parsed instanceof Misfit) whys.push(parsed.why);
        else items.push(parsed);
      }
      if (whys.length > 0) return new Misfit([...new Set(whys)].join(", and "));
      return items.length > 0 ? items : new Misfit("is a list with nothing in it");
    },
    spell(option) {
      if (!Array.isArray(option)) return undefined;
      const isPlain = (item: unknown): boolean => ["string", "number"].includes(typeof item) || item instanceof RegExp;
      return option.every(isPlain) ? option.join(",") : undefined;
    },
    toOption: (value) => value,
  };
}
