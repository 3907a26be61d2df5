// Runs each block of commands in the manual, in its order, against a small job of its own.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { freePort } from "../../stack/ports.js";
import { blocksFor } from "./manual.js";
import { commandsOf, root } from "./markdown.js";
import { outputOf, startCommand } from "./sandbox.js";
import { folderOfFiles, smallJob } from "./small-job.js";

const { scripts } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

const CANNOT_RUN: readonly (readonly [RegExp, string])[] = [
  [/^npm (?:test|run)\b/, "The project's scripts start servers of their own. This one is only seen to exist."],
  [/^(?:npm|git)\b/, "It needs the network."],
  [/^(?:docker|kubectl)\b/, "It needs Docker or Kubernetes."],
];

/** What shows that a command did its work, and its exit code where that is not 0. The first that matches holds. */
const OUTCOMES: readonly (readonly [command: RegExp, prints: RegExp, code?: number])[] = [
  [/^weir audit\b/, /Checked \d+ points in \d+ windows: all are right/],
  [/^weir check\b/, /The job is ready to run/],
  [/^weir checkpointing\b/, /Checkpoints: /],
  [/^weir dlq export .*> /, /^/],
  [/^weir dlq list\b/, /late[^]*type|type[^]*late/],
  [/^weir dlq replay .*--dry-run/, /Would replay 1 event/],
  [/^weir dlq replay\b/, /Took in 1 event/],
  [/^weir explain\b/, /InfluxDB holds what the events give/],
  [/^weir init\b/, /count_distinct\(user_id\)[^]*Wrote that to queries\.sql/],
  [/^weir preview\b/, /news/],
  [/^weir queries > /, /^/],
  [/^weir recompute .*--yes/, /Recomputed \d+ windows|added [1-9]\d* points/],
  [/^weir recompute\b/, /Nothing was changed/, 2],
  [/^weir reset\b/, /Done, in checkpoint/],
  [/^weir run tcp:/, /"events":([1-9]\d*),"aggregated":\1,/],
  [/\bweir run\b/, /Stopped\. .* [1-9]\d* written/],
  [/^weir savepoint create\b/, /Saved checkpoint/],
  [/^weir savepoint delete\b/, /Deleted savepoint/],
  [/^weir savepoint inspect\b/, /viewers_5m/],
  [/^weir savepoint list\b/, /name +saved +bytes\n./],
  [/^weir status\b/, /viewers_5m/],
  [/^weir topics\b/, /-checkpoints/],
  [/^awk .*> /, /^/],
  [/^curl -H "[^"]*" localhost:9464\/\S*$/, /"ledger"/],
];

/** These read a file, or the topic alone, so the job need not have run. */
const NEEDS_NO_PAST = /^(?:awk|cat|curl|weir (?:init|preview|queries|topics|run \S*[.:]))/;

async function follow(commands: readonly string[]): Promise<void> {
  const job = await smallJob();
  const shell = folderOfFiles();
  const env = { ...job.env, ...job.queries };
  if (!commands.every((it) => NEEDS_NO_PAST.test(it))) await shell.run("weir run --drain", env);

  for (const written of commands) {
    const [, prints, code = 0] = OUTCOMES.find(([pattern]) => pattern.test(written)) ?? [];
    expect(prints, `This test does not know what to expect of: ${written}`).toBeDefined();

    const httpPort = written.startsWith("curl") ? await freePort() : undefined;
    if (httpPort) {
      const running = shell.start("weir run", { ...env, HTTP_PORT: String(httpPort) });
      await running.waitFor(() => job.recorder.lines().length > 0);
    }
    // A job that would run on ends with its input.
    const command = (await job.localised(written, httpPort)).replace(/\bweir run$/, "$& --drain");
    // `weir init` overwrites nothing, and a command that says what to compute has no other queries.
    const isInit = command.startsWith("weir init");
    const settings = isInit || command.includes("--aggregates") ? job.env : env;
    const started = (isInit ? folderOfFiles() : shell).start(`env ${command}`, settings);
    // A socket has no end: Weir connects again.
    if (command.includes("tcp://")) await started.waitForLog("closed the connection").then(() => started.stop());
    await started.waitFor(() => !started.running, { what: `the end of ${written}`, timeoutMs: 120_000 });
    const outcome = await started.exit;
    const output = outcome.stdout + outcome.stderr;
    expect(outcome.code, `${written}\n${output}`).toBe(code);
    expect(output, written).toMatch(prints!);

    const [, file] = /> (\S+)$/.exec(command) ?? [];
    if (file) correct(join(shell.folder, file));
  }
}

/** A file that a command has written must hold something. The reader of an export mends its events. */
function correct(file: string): void {
  const text = readFileSync(file, "utf8");
  expect(text).not.toBe("");
  writeFileSync(file, text.replaceAll("12 B", "12"));
}

describe.concurrent("the commands", () => {
  it.for(blocksFor("commands"))("at $place", async (block, { skip }) => {
    const all = commandsOf(block);
    expect(all).not.toEqual([]);
    for (const [, script] of block.code.matchAll(/\bnpm run (\S+)/g)) expect(scripts).toHaveProperty([script!]);
    const reasonAgainst = (command: string) => CANNOT_RUN.find(([pattern]) => pattern.test(command))?.[1];
    const commands = all.filter((it) => !reasonAgainst(it));

    const isOfCheckout = (command: string) => command.startsWith("npx tsx ");
    for (const command of commands.filter(isOfCheckout)) await outputOf(startCommand(command, root, process.env));
    if (!commands.every(isOfCheckout)) await follow(commands.filter((it) => !isOfCheckout(it)));

    const left = all.filter(reasonAgainst).map((it) => `${it}: ${reasonAgainst(it)}`);
    skip(left.length > 0, left.join("\n"));
  });
});
