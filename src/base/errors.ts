/** One thing that is wrong with the settings. `message` says what, and what would do. */
export interface ConfigFault {
  readonly setting: string;
  readonly message: string;
}

/** The settings are wrong, or do not fit the job's stored state. Trying again cannot help: the command exits 2. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly faults: readonly ConfigFault[];

  constructor(faults: readonly ConfigFault[]) {
    super(faults.map((fault) => `${fault.setting}: ${fault.message}`).join("\n"));
    this.faults = faults;
  }
}

/** The task cannot go on, but a new one may: Kafka is lost, the task was fenced, a commit's outcome is unknown. */
export class TaskError extends Error {
  override readonly name = "TaskError";
}

/** A known fault that needs a person: a damaged checkpoint, expired records, an unreadable file. The command exits 1. */
export class HaltError extends Error {
  override readonly name = "HaltError";
}

/** Windows do not fit in the memory that the process may use. */
export class MemoryError extends HaltError {}

/** The last checkpoint cannot be read. Only a restore or a reset may go on from here. */
export class DamageError extends HaltError {}

/** Whether it is one of the errors above, whose messages are for the user. Any other is a bug. */
export function isOwnError(error: unknown): error is ConfigError | TaskError | HaltError {
  return error instanceof ConfigError || error instanceof TaskError || error instanceof HaltError;
}

/** The faults that `attempt` throws, if any. */
export function faultsOf(attempt: () => unknown): readonly ConfigFault[] {
  try {
    attempt();
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.faults;
  }
}

/**
 * An error as logs and alerts may show it. The message of any but Weir's own may quote an event, as those of
 * `JSON.parse` and `BigInt` do, so of such an error only the class, the code and the stack's frames are kept.
 */
export function loggable(error: unknown): Error {
  if (isOwnError(error)) return errorOf(error.name, error.message, error);
  if (!(error instanceof Error)) return errorOf("Error", "something that is no error was thrown");
  const code = "code" in error && /^[A-Z_]+$/.test(String(error.code)) ? ` (${String(error.code)})` : "";
  return errorOf(error.name, `an unexpected ${error.name}${code}`, error);
}

/** Has no `cause` and no other members, all of which loggers print. */
function errorOf(name: string, message: string, original?: Error): Error {
  const { stack = "", message: said = "" } = original ?? {};
  const frames = stack.includes(said) ? stack.slice(stack.indexOf(said) + said.length).match(/\n {4}at .*/g) : null;
  return Object.assign(new Error(message), { name, stack: `${name}: ${message}${frames?.join("") ?? ""}` });
}

/** Whether `error` is what a wait threw because `signal` ended it. Waits throw the signal's own reason. */
export function isAbort(error: unknown, signal: AbortSignal): boolean {
  return signal.aborted && error === signal.reason;
}

/** Whether `error` comes from the operating system, optionally with one of the given codes (`ENOENT`). */
export function isSystemError(
  error: unknown,
  ...codes: readonly string[]
): error is Error & { readonly code: string; readonly syscall: string } {
  if (!(error instanceof Error) || !("syscall" in error) || !("code" in error)) return false;
  return codes.length === 0 || codes.includes(String(error.code));
}
