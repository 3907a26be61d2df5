import { statSync } from "node:fs";
import { UsageError } from "./command.js";

/** For a command that reads its input more than once. A file that is missing is left to whatever opens it. */
export function refuseStream(input: string): void {
  const status = statSync(input, { throwIfNoEntry: false });
  if (/^(?:-$|tcp:\/\/)/i.test(input) || (status !== undefined && !status.isFile() && !status.isDirectory())) {
    throw new UsageError("A stream can be read only once. Save a part of it to a file, and name that.");
  }
}
