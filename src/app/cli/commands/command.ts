import type { Sources } from "../../../config/load.js";
import type { Needs, Settings } from "../../../config/settings.js";
import type { TerminalLog } from "../terminal/logger.js";

/** The command line makes no sense. The command exits 2. */
export class UsageError extends Error {
  override readonly name = "UsageError";
}

export interface Arguments {
  readonly operands: readonly string[];
  /** The command's own options, by their names without dashes. A switch that is given is `true`. */
  readonly options: Readonly<Record<string, string | boolean | undefined>>;
}

export interface Invocation extends Arguments {
  readonly settings: Settings;
  /** The settings that do not have their value by default. */
  readonly given: ReadonlySet<string>;
  /** What they were read from. */
  readonly sources: Sources;
  readonly log: TerminalLog;
}

export interface Option {
  /** What its value is called. A switch has none. */
  readonly value?: string;
  readonly doc: string;
}

/** All that is known of a command before its code is loaded. */
export interface CommandSpec {
  /** As the help shows them, such as `[FILE | -]`. Only one that ends in `...]` may be repeated. */
  readonly operand?: string;
  /** Its line in the list of commands. */
  readonly headline: string;
  /** What its own help begins with. */
  readonly summary: string;
  readonly options: Readonly<Record<string, Option>>;
  /** Whole lines for a shell. */
  readonly examples: readonly [string, ...string[]];
  /** It makes `.env`, and so reads none by itself. */
  readonly writesEnvFile?: true;
  needs(given: Arguments): Needs;
  /** `run` gives the exit code. */
  load(): Promise<{ run(invocation: Invocation): Promise<number> }>;
}

/** For work that only the end of the process interrupts. */
export const FOREVER: AbortSignal = new AbortController().signal;
