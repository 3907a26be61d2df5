import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { fileURLToPath, pathToFileURL } from "node:url";
import { spawnTethered, temporaryFolder } from "../stack/processes.js";
import { onEnd } from "./cleanup.js";
import { until } from "./until.js";

/** A variable that is undefined is left unset. */
export type Env = Readonly<Record<string, string | undefined>>;

export interface WeirOptions {
  /** A new, empty folder by default. */
  readonly cwd?: string;
  /** All of the standard input. Without it, `startWeir` leaves `process.stdin` open. */
  readonly stdin?: string | Buffer;
  readonly nodeArgs?: readonly string[];
  /** Gives the command to run in the place of this one. */
  readonly wrap?: (command: string[]) => string[];
}

export interface LogLine {
  readonly level: string;
  readonly msg: string;
  readonly [field: string]: unknown;
}

export interface Outcome {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly stdout: string;
  readonly stderr: string;
  readonly logs: readonly LogLine[];
  readonly cwd: string;
}

/** Only Node 20 has this flag, which leaves all but the hottest code unoptimised. */
const OPTIMISE_LITTLE = process.versions.node.startsWith("20.") ? "--interrupt-budget=2000000" : "--no-opt";

/** For a process that ends before most optimised code would pay for its compiling. */
export const FOR_SHORT_LIFE = [OPTIMISE_LITTLE, "--single-threaded-gc"];

/** Every process of a test is such a one. */
export const SHORT_LIVED = process.env.VITEST ? FOR_SHORT_LIFE : [];

/** Runs the command to its end. */
export function weir(args: readonly string[], env: Env = {}, options: WeirOptions = {}): Promise<Outcome> {
  return startWeir(args, env, { stdin: "", ...options }).exit;
}

/** Starts the command with no settings but those given. It is killed when the test ends. */
export function startWeir(args: readonly string[], env: Env = {}, options: WeirOptions = {}): WeirProcess {
  const cwd = options.cwd ?? emptyFolder();
  const command = [process.execPath, ...SHORT_LIVED, ...(options.nodeArgs ?? []), ...entryPoint(), ...args];
  const child = spawnTethered(options.wrap?.(command) ?? command, {
    stdio: ["pipe", "pipe", "pipe"],
    cwd,
    env: { PATH: process.env.PATH, HTTP_PORT: "0", ...env },
  });
  child.stdin!.on("error", (error: NodeJS.ErrnoException) => {
    // A command may well end before it has read its input.
    if (error.code !== "EPIPE" && error.code !== "ECONNRESET") throw error;
  });
  if (options.stdin !== undefined) child.stdin!.end(options.stdin);
  const started = new WeirProcess(child, cwd);
  onEnd(() => started.kill());
  return started;
}

/** A new folder, which is removed when the test ends. */
export function emptyFolder(): string {
  const folder = temporaryFolder("test");
  onEnd(() => folder.remove());
  return folder.path;
}

/** The build that WEIR_TEST_CLI names, as the global setup does; else the source, which starts more slowly. */
function entryPoint(): string[] {
  if (process.env.WEIR_TEST_CLI) return [process.env.WEIR_TEST_CLI];
  const tsx = pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href;
  return ["--import", tsx, fileURLToPath(new URL("../../src/cli.ts", import.meta.url))];
}

export class WeirProcess {
  stdout = "";
  stderr = "";
  running = true;
  /** The JSON lines of its standard error so far. */
  readonly logs: LogLine[] = [];
  readonly exit: Promise<Outcome>;

  constructor(
    readonly process: ChildProcess,
    readonly cwd: string,
  ) {
    process.stdout!.setEncoding("utf8").on("data", (text: string) => (this.stdout += text));
    process.stderr!.setEncoding("utf8").on("data", (text: string) => (this.stderr += text));
    createInterface(process.stderr!).on("line", (line) => {
      if (line.startsWith('{"level"') && line.endsWith("}")) this.logs.push(JSON.parse(line) as LogLine);
    });
    this.exit = once(process, "close").then(() => {
      this.running = false;
      const { stdout, stderr, logs } = this;
      return { code: process.exitCode, signal: process.signalCode, stdout, stderr, logs, cwd };
    });
  }

  /** The first line, from the index `from` on, whose message has this text or pattern, or that passes this test. */
  waitForLog(
    match: string | RegExp | ((line: LogLine) => boolean),
    { from = 0, timeoutMs }: { from?: number; timeoutMs?: number } = {},
  ): Promise<LogLine> {
    const matches = (line: LogLine) => {
      if (typeof match === "function") return match(line);
      return typeof match === "string" ? line.msg.includes(match) : match.test(line.msg);
    };
    return this.waitFor(() => this.logs.slice(from).find(matches), { what: `the log ${String(match)}`, timeoutMs });
  }

  /** Like `until`, but it gives up as soon as the process has ended, and its error shows the log. */
  readonly waitFor: typeof until = async (condition, options) => {
    const what = options?.what ?? String(condition);
    const whileRunning = async () => {
      const wasRunning = this.running;
      const answer = await condition();
      if (answer || wasRunning) return answer;
      throw new Error(`Weir ended (${this.process.exitCode ?? this.process.signalCode}) before: ${what}`);
    };
    try {
      return await until(whileRunning, { ...options, what });
    } catch (cause) {
      throw new Error(`${(cause as Error).message}\nIts log ends:\n${this.stderr.slice(-4000)}`, { cause });
    }
  };

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  stop(): Promise<Outcome> {
    this.signal("SIGTERM");
    return this.exit;
  }

  kill(): Promise<Outcome> {
    this.signal("SIGKILL");
    return this.exit;
  }
}
