/** The settings of a job that is being drafted: those that were given, and those that were found or asked for. */
import { ConfigError, faultsOf } from "../../base/errors.js";
import { givenTexts, readSettings, type Sources } from "../../config/load.js";
import { SCHEMA, type SettingName } from "../../config/schema.js";
import type { Needs, Settings } from "../../config/settings.js";

export type SettingTexts = { readonly [Name in SettingName]?: string };

export interface OfferedAnswer {
  readonly texts: SettingTexts;
  /** What would follow from it. */
  readonly meaning?: string;
}

export interface SettingQuestion {
  /** What a typed answer is the value of. */
  readonly setting: SettingName;
  /** Whole sentences. They may quote an event, and never a setting that is secret. */
  readonly text: string;
  readonly choices?: readonly OfferedAnswer[];
  /** What holds where nobody can be asked, or Enter is pressed. `""` leaves the setting unset. Without one, an answer is needed. */
  readonly suggestion?: string;
  /** Why these settings will not do, if they will not. It judges a value that was given too. */
  readonly verify?: (settings: Settings) => Promise<string | undefined>;
}

/** `complaint` is about the last answer to the same question. It throws where there is no answer to be had. */
export type Ask = (question: SettingQuestion, complaint?: string) => Promise<SettingTexts>;

export class Answers {
  readonly #sources: Sources;
  readonly #given: ReadonlySet<SettingName>;
  readonly #ask: Ask;
  #texts: SettingTexts = {};

  constructor(sources: Sources, ask: Ask) {
    this.#sources = sources;
    this.#given = new Set(givenTexts(sources).map(({ name }) => name));
    this.#ask = ask;
  }

  /** The answers take the place of flags. */
  get sources(): Sources {
    return this.#with({});
  }

  read(): Settings {
    return readSettings(this.sources, {}).settings;
  }

  has(name: SettingName): boolean {
    return this.#given.has(name) || Boolean(this.#texts[name]);
  }

  set(texts: SettingTexts): void {
    this.#texts = { ...this.#texts, ...texts };
  }

  /** Sets those that have no value yet. */
  fill(texts: SettingTexts): void {
    this.set(Object.fromEntries(Object.entries(texts).filter(([name]) => !this.has(name as SettingName))));
  }

  /** Asks until the answer will do, unless the setting has a value. */
  async settle(question: SettingQuestion): Promise<void> {
    if (this.has(question.setting)) {
      const message = await question.verify?.(this.read());
      if (message !== undefined) throw new ConfigError([{ setting: question.setting, message }]);
      return;
    }
    for (let complaint: string | undefined; ;) {
      const texts = await this.#ask(question, complaint);
      const sources = this.#with(texts);
      const own = faultsOf(() => readSettings(sources, {})).find(({ setting }) => setting in texts);
      complaint = own?.message ?? (await question.verify?.(readSettings(sources, {}).settings));
      if (complaint === undefined) return this.set(texts);
    }
  }

  /** Asks for each setting that the others call for, such as a login's password. Any other fault is thrown. */
  async complete(needs: Needs): Promise<void> {
    for (let faults; (faults = faultsOf(() => readSettings(this.sources, needs))).length > 0;) {
      const missing = faults.find(
        ({ setting }) => SCHEMA.has(setting as SettingName) && !this.has(setting as SettingName),
      );
      if (missing === undefined) throw new ConfigError(faults);
      await this.settle({ setting: missing.setting as SettingName, text: `${missing.setting} ${missing.message}.` });
    }
  }

  #with(texts: SettingTexts): Sources {
    return { ...this.#sources, flags: { ...this.#sources.flags, ...this.#texts, ...texts } };
  }
}
