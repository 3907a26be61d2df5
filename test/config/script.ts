/** The command that runs a few lines of TypeScript in a process of their own. They import from `./src/`. */
export function scriptCommand(source: string): [string, ...string[]] {
  return [process.execPath, "--import", "tsx", "--input-type=module", "--eval", source];
}
