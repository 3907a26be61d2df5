import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { onPath } from "../stack/install.js";
import { run } from "../stack/processes.js";
import { emptyFolder, onEnd } from "../support/index.js";

const SIZE_BYTES = 1 << 20;

/** The mount goes when the pipe closes, which the kernel sees to however this process ends. */
const MOUNT = `mount -t tmpfs -o size=${SIZE_BYTES} tmpfs "$1" && echo mounted && { read _; umount -l "$1"; }`;

export const fullDiskSkipReason = onPath("prlimit") ? undefined : "A full disk takes Linux: a tmpfs, or prlimit.";

/** A folder whose writer can be made to run out of room. */
export interface Disk {
  readonly path: string;
  /** Takes all the room that there is now. */
  fill(writerPid: number): Promise<void>;
  free(writerPid: number): Promise<void>;
}

/** A small tmpfs, which gives a real ENOSPC. Where none may be mounted, a limit on the size of the writer's files. */
export async function smallDisk(): Promise<Disk> {
  const path = emptyFolder();
  if (!(await mountTmpfs(path))) {
    const limit = async (pid: number, bytes: string) =>
      void (await run("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`]));
    return { path, fill: (pid) => limit(pid, "16"), free: (pid) => limit(pid, "unlimited") };
  }
  const ballast = join(path, "ballast");
  return {
    path,
    fill: () =>
      appendFile(ballast, Buffer.alloc(SIZE_BYTES)).catch((error: NodeJS.ErrnoException) => {
        if (error.code !== "ENOSPC") throw error;
      }),
    free: () => rm(ballast),
  };
}

async function mountTmpfs(path: string): Promise<boolean> {
  const coordinator = spawn("/bin/sh", ["-c", MOUNT, "sh", path], {
    stdio: ["pipe", "pipe", "ignore"],
    detached: true,
  });
  const ended = once(coordinator, "exit");
  const mounted = await Promise.race([once(coordinator.stdout, "data").then(() => true), ended.then(() => false)]);
  if (mounted) onEnd(() => (coordinator.stdin.end(), ended));
  return mounted;
}
