import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { weir, type Env } from "../../support/index.js";

/** Has a real shell run `script`, and gives the words that Kafka's tools would get. */
export async function wordsOf(script: string) {
  const recorders = ["kafka-topics.sh", "kafka-acls.sh"].map(
    (tool) => `${tool}() { printf '%s\\0' ${tool} "$@"; echo; }`,
  );
  const { stdout } = await promisify(execFile)("bash", ["-ec", [...recorders, script].join("\n")]);
  return stdout
    .split("\0\n")
    .slice(0, -1)
    .map((line) => line.split("\0"));
}

export const valuesOf = (words: string[], option: string) => words.filter((_, at) => words[at - 1] === option);

/** Runs `weir check`. Each finding is one line: `status check: message remedy`. */
export async function check(env: Env) {
  const { code, stdout, stderr } = await weir(["check", "--json"], env);
  if (stdout === "") throw new Error(stderr);
  const lines = stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line))
    .map(({ status, check, message, remedy = "" }) => `${status} ${check}: ${message} ${remedy}`.trimEnd());
  return { code, lines, troubles: lines.filter((line) => !line.startsWith("ok ")), output: stdout + stderr };
}
