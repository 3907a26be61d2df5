/** The types that follow from the schema. */
import type { Misfit } from "./kinds/kinds.js";
import type { CamelCase, Schema, SettingName } from "./schema.js";

type KindOf<Name extends SettingName> = Schema[Name]["kind"];

/** Those with no fixed default that have a value all the same: an empty one, or one that follows from others. */
type Filled = "KAFKA_BROKERS" | "KAFKA_TOPICS" | "KAFKA_SSL" | "MEASUREMENT" | "WINDOW_SLIDE" | "ENRICH_HEADERS";

type ValueOf<Name extends SettingName> =
  | Exclude<ReturnType<KindOf<Name>["parse"]>, Misfit>
  | (Name extends Filled ? never : Schema[Name] extends { default: string } ? never : undefined);

/** Gives a setting's value as its file has it now, or `undefined` where the value of the start stands. */
export type Follower = () => unknown;

/**
 * The settings, parsed and checked. A key is the name in camelCase, with `Ms` added to a duration or a time. `off` and
 * `unlimited` are Infinity, and certificates and keys are PEM text.
 */
export type Settings = {
  readonly [Name in SettingName as `${CamelCase<Name>}${KindOf<Name>["suffix"]}`]: ValueOf<Name>;
} & {
  /** Whether `WINDOW_GRACE` was given. If not, the order of a file or an array does not matter. */
  readonly hasWindowGrace: boolean;
  /** Set where `WINDOW_SIZE` or `WINDOW_SLIDE` is in weeks or months. */
  readonly windowSizeUnit?: "week" | "month";
  readonly windowSlideUnit?: "week" | "month";
  /** For the secrets and certificates that came from files, by their keys here. `latest` asks them. */
  readonly followers?: ReadonlyMap<string, Follower>;
  /** What SCHEMA_FILE holds, as in `InputDefinition`. */
  readonly schema?: string;
  /** Set by the library alone, as in `Definition`. */
  readonly functions?: string;
};

/** A job's settings as the library takes them: `WINDOW_SIZE` is `windowSize`, and a duration is `"10s"` or `10000`. */
export type JobSettings = {
  [Name in SettingName as Schema[Name] extends { commandOnly: true } ? never : CamelCase<Name>]?:
    ReturnType<KindOf<Name>["toOption"]> | undefined;
};

/** What a command cannot do without. */
export interface Needs {
  /** `cluster` is the brokers and the group id; `topics` is the input's topics too. */
  readonly kafka?: "cluster" | "topics";
  /** The job's checkpoints: `CHECKPOINT_DIR`, or else the cluster. */
  readonly checkpoints?: boolean;
  readonly influx?: boolean;
  readonly definition?: boolean;
}
