import type { ConfigFault } from "../base/errors.js";
import { truncate } from "../base/format.js";
import { parseLength } from "../query/plan/windowing.js";
import { Misfit } from "./kinds/kinds.js";
import { certificates, privateKey } from "./kinds/pem.js";
import { follow } from "./rotation.js";
import { optionName, SCHEMA, type SettingName } from "./schema.js";
import type { Settings } from "./settings.js";
import { defaultDeadLetterTopic } from "./topic-names.js";

const SHOWN_MAX_CHARS = 100;

/** Hides all that could be a login or a key in an address, even in one that is not well formed. */
function withoutSecrets(address: string): string {
  // An @ after a ? may end a password or stand in the query, so neither side of it is safe.
  if (/\?.*@/s.test(address)) return "***";
  return address.replace(/^([a-z\d_]+:\/\/)?.*@/is, "$1***@").replace(/\?.*/s, "?***");
}

/** A setting's value as a message may show it. */
function show(name: SettingName, text: string): string {
  if (SCHEMA.get(name)?.secret || text.includes("-----BEGIN")) return "the value";
  const safe = /_URL$|_BROKERS$|_HOST$/.test(name) || text.includes("://") ? withoutSecrets(text) : text;
  return JSON.stringify(truncate(safe, SHOWN_MAX_CHARS));
}

function isPemPath(kind: unknown, text: string): boolean {
  return (kind === certificates || kind === privateKey) && !text.includes("-----BEGIN");
}

/** Settings on their way to being checked. It gathers every fault, and keeps one fault from causing others. */
export class Draft {
  readonly faults: ConfigFault[] = [];
  readonly warnings: string[] = [];
  /** The paths from which secrets and certificates were read. */
  readonly files = new Map<SettingName, string>();
  readonly #texts = new Map<SettingName, string>();
  readonly #values = new Map<SettingName, unknown>();
  readonly #broken = new Set<SettingName>();

  /** What was given and has parsed, as it was spelt. */
  get texts(): ReadonlyMap<SettingName, string> {
    return this.#texts;
  }

  /** Takes a setting's text, or gives the reason why it does not fit. `file` is where a `_FILE` form had it. */
  offer(name: SettingName, text: string, file?: string): string | undefined {
    const value = SCHEMA.get(name)?.kind.parse(text);
    if (value instanceof Misfit) return `${show(name, text)} ${value.why}`;
    this.#texts.set(name, text);
    this.#values.set(name, value);
    const path = file ?? (isPemPath(SCHEMA.get(name)?.kind, text) ? text : undefined);
    if (path !== undefined) this.files.set(name, path);
    return undefined;
  }

  /** Notes that a setting was given but has no value. `spelt` is the name that the user wrote. */
  refuse(name: SettingName, message: string, spelt: string = name): void {
    this.#broken.add(name);
    this.faults.push({ setting: spelt, message });
  }

  /** Whether it was given, well or badly. */
  has(name: SettingName): boolean {
    return this.#texts.has(name) || this.#broken.has(name);
  }

  /** Whether none of these was refused, so that their values may be compared. */
  trusts(...names: SettingName[]): boolean {
    return !names.some((name) => this.#broken.has(name));
  }

  shown(name: SettingName): string {
    const text = this.#texts.get(name);
    return text === undefined ? `the default of ${SCHEMA.get(name)?.default}` : show(name, text);
  }

  /** `why` continues a sentence that begins with the value. */
  fault(name: SettingName, why: string): void {
    if (this.trusts(name)) this.faults.push({ setting: name, message: `${this.shown(name)} ${why}` });
  }

  require(name: SettingName, reason: string): void {
    if (this.has(name) || this.faults.some((fault) => fault.setting === name)) return;
    const example = SCHEMA.get(name)?.example;
    const message = `is not set; ${reason}${example === undefined ? "" : `, such as "${example}"`}`;
    this.faults.push({ setting: name, message });
  }

  /** The values, with defaults in the place of what is missing or was refused. */
  settings(): Settings {
    const entries = [...SCHEMA].map(([name, { kind, default: fallback }]) => {
      const value = this.#values.get(name) ?? (fallback === undefined ? undefined : kind.parse(fallback));
      return [optionName(name) + kind.suffix, value];
    });
    const read = Object.fromEntries(entries) as Partial<Settings>;
    const { kafkaGroupId } = read;
    const impliesTls = this.has("KAFKA_SSL_CA") || this.has("KAFKA_SSL_CERT");
    const [size = "", slide = size] = [this.#texts.get("WINDOW_SIZE"), this.#texts.get("WINDOW_SLIDE")];
    return {
      ...(read as Settings),
      kafkaBrokers: read.kafkaBrokers ?? [],
      kafkaTopics: read.kafkaTopics ?? [],
      kafkaSsl: read.kafkaSsl ?? (impliesTls || read.kafkaSaslMechanism === "aws-msk-iam"),
      measurement: read.measurement ?? kafkaGroupId ?? "events",
      windowSlideMs: read.windowSlideMs ?? (read as Settings).windowSizeMs,
      windowSizeUnit: parseLength(size)?.unit,
      windowSlideUnit: parseLength(slide)?.unit,
      hasWindowGrace: this.has("WINDOW_GRACE"),
      followers: new Map([...this.files].map(([name, path]) => [optionName(name), follow(name, path)])),
      enrichHeaders: read.enrichHeaders ?? {},
      dlqTopic: read.dlqTopic ?? (kafkaGroupId === undefined ? undefined : defaultDeadLetterTopic(kafkaGroupId)),
    };
  }
}
