import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

const START_LIMIT_MS = 180_000;
const STOP_LIMIT_MS = 60_000;

/** Runs a program to its end. Rejects, with its output, unless it exits 0. */
export const run = promisify(execFile);

// A watcher waits on a pipe that only we hold, and then kills the process group. The kernel closes that pipe however
// we end, SIGKILL included. The program itself takes over the shell's pid, so signals and exit codes are its own.
const TETHER = '(read _ <&3; kill -9 0) </dev/null >/dev/null 2>&1 & exec "$@" 3<&-';

type Stdio = "pipe" | "ignore" | "inherit" | number;

/** Like `spawn`, but the child and its descendants cannot outlive this process. */
export function spawnTethered(
  command: readonly string[],
  options: { stdio: [Stdio, Stdio, Stdio]; cwd?: string; env?: NodeJS.ProcessEnv },
): ChildProcess {
  const child = spawn("/bin/sh", ["-c", TETHER, "sh", ...command], {
    ...options,
    stdio: [...options.stdio, "pipe"],
    detached: true,
  });
  child.once("exit", () => child.stdio[3]?.destroy());
  return child;
}

export interface Folder {
  readonly path: string;
  remove(): Promise<void>;
}

/** Sees to it that `path` is removed when this process ends, however it ends. */
export function tetherFolder(path: string): Folder {
  const script = 'read removed || { sleep 1; rm -rf "$1"; }';
  const watcher = spawn("/bin/sh", ["-c", script, "sh", path], { stdio: ["pipe", "ignore", "ignore"], detached: true });
  watcher.unref();
  (watcher.stdin as Socket).unref();
  return {
    path,
    async remove() {
      await rm(path, { recursive: true, force: true, maxRetries: 3 });
      if (watcher.stdin.writable) watcher.stdin.end("\n");
    },
  };
}

export function temporaryFolder(name: string): Folder {
  return tetherFolder(mkdtempSync(join(tmpdir(), `weir-${name}-`)));
}

/** A server process that can be stopped and started again on the same ports and data. */
export class Daemon {
  #child: ChildProcess | undefined;

  constructor(
    private readonly name: string,
    private readonly command: readonly string[],
    private readonly logFile: string,
    private readonly isReady: (log: string) => boolean | Promise<boolean>,
  ) {}

  get running(): boolean {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** What it has printed since its last start. */
  log(): string {
    return readFileSync(this.logFile, "utf8");
  }

  /** Resolves once it serves. */
  async start(): Promise<void> {
    if (this.running) return;
    const output = openSync(this.logFile, "w");
    this.#child = spawnTethered(this.command, { stdio: ["ignore", output, output] });
    closeSync(output);
    await this.#becomeReady();
  }

  async #becomeReady(): Promise<void> {
    const deadlineMs = Date.now() + START_LIMIT_MS;
    while (!(await this.isReady(this.log()))) {
      if (!this.running || Date.now() > deadlineMs) {
        await this.kill();
        throw new Error(`${this.name} did not start. Its log ends:\n${this.log().slice(-4000)}`);
      }
      await sleep(100);
    }
  }

  /** A clean shutdown. */
  async stop(): Promise<void> {
    const impatience = setTimeout(() => this.signal("SIGKILL"), STOP_LIMIT_MS);
    await this.#end("SIGTERM");
    clearTimeout(impatience);
  }

  /** A crash. */
  kill(): Promise<void> {
    return this.#end("SIGKILL");
  }

  signal(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    if (!this.#child || !this.running) return;
    const exited = once(this.#child, "exit");
    this.signal(signal);
    await exited;
  }
}
