import type { SettingKind } from "../kinds/kinds.js";

export interface Setting {
  readonly kind: SettingKind;
  readonly doc: string;
  /** Spelt as a user would. */
  readonly default?: string;
  /** What holds where there is no fixed default, in words. */
  readonly otherwise?: string;
  readonly example?: string;
  /** A job from Kafka to InfluxDB cannot do without it. */
  readonly required?: true;
  /** It has a `_FILE` form, and its value is never shown. */
  readonly secret?: true;
  /** It has a `_FILE` form, though it is no secret. The file is read once. */
  readonly hasFile?: true;
  /** It is part of the job's definition, which checkpoints record. */
  readonly defining?: true;
  /** The library has no such option. */
  readonly commandOnly?: true;
}

export type SettingSection = Readonly<Record<string, Setting>>;

export const HOUR_MS = 3_600_000;
