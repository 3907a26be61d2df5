import { constants } from "node:os";
import { type Stack, Unavailable, launchStack } from "../test/stack/index.js";

/**
 * Launches the servers for a script, or says what to install and exits. A signal, or the death of the npm that ran
 * the script, stops them and ends the process: with `stoppedCode` if that is given, else as the signal would.
 */
export async function launchOrExit(stoppedCode?: number): Promise<Stack> {
  let stack: Stack | undefined;
  const stop = async (signal: NodeJS.Signals): Promise<void> => {
    await stack?.close();
    process.exit(stoppedCode ?? 128 + constants.signals[signal]);
  };
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => void stop(signal));
  const parent = process.ppid;
  setInterval(() => process.ppid === parent || void stop("SIGHUP"), 500).unref();

  try {
    stack = await launchStack();
    return stack;
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    console.error(error.message);
    process.exit(1);
  }
}
