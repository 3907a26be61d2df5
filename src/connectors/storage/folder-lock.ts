/**
 * One process to a folder. The lock is a socket in the folder on which its holder listens. The kernel closes it when
 * the holder dies, however that happens, and it needs no process id, so it holds between containers that share a
 * volume. It does not hold between machines that share a network drive.
 */
import { createHash, randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { open, readdir, realpath, rm } from "node:fs/promises";
import { connect, createServer, type Server } from "node:net";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { ConfigError, isSystemError } from "../../base/errors.js";

export type Unlock = () => Promise<void>;

const LOCK_NAME = /^\.lock-[\da-f]{12}$/;
/** A socket's path has 104 bytes on macOS and 108 on Linux, less the lock's name. */
const FOLDER_MAX_BYTES = 84;
/** Two that start at the same moment both step back, and try again at different times. */
const ATTEMPTS = 10;

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  // Another user's process must be able to tell a live lock from a dead one.
  await once(server.listen({ path, writableAll: true, exclusive: true }), "listening");
  return server;
}

function close(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}

async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    // A holder that is frozen lets its queue of connections fill.
    if (isSystemError(error, "EAGAIN")) return true;
    if (!isSystemError(error, "ECONNREFUSED", "ECONNRESET", "ENOENT", "ENOTSOCK")) throw error;
    return false;
  } finally {
    socket.destroy();
  }
}

/** Shows its own lock first and looks for others second, so that of two rivals at least one sees the other. */
async function claim(folder: string): Promise<Server | undefined> {
  const own = `.lock-${randomBytes(6).toString("hex")}`;
  const server = await listen(join(folder, own));
  let isAlone = false;
  try {
    const others = (await readdir(folder)).filter((name) => LOCK_NAME.test(name) && name !== own);
    const paths = others.map((name) => join(folder, name));
    if ((await Promise.all(paths.map(isHeld))).includes(true)) return undefined;
    await Promise.all(paths.map((path) => rm(path, { force: true })));
    isAlone = true;
    return server;
  } finally {
    if (!isAlone) await close(server);
  }
}

async function lockBySocket(folder: string): Promise<Unlock | undefined> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const server = await claim(folder);
    if (server !== undefined) return () => close(server);
    await pause(randomInt(10, 100));
  }
  return undefined;
}

/** Reaches a folder whose path is too long for a socket by way of an open descriptor. */
async function lockByDescriptor(folder: string): Promise<Unlock | undefined> {
  const handle = await open(folder, "r");
  let unlock: Unlock | undefined;
  try {
    unlock = await lockBySocket(`/proc/self/fd/${handle.fd}`);
  } finally {
    if (unlock === undefined) await handle.close();
  }
  return unlock && (() => unlock().finally(() => handle.close()));
}

/** Windows keeps its pipes apart from its files, and refuses a second one of the same name. */
async function lockByPipe(folder: string): Promise<Unlock | undefined> {
  const name = createHash("sha256").update(await realpath(folder));
  try {
    const server = await listen(`\\\\.\\pipe\\weir-${name.digest("hex")}`);
    return () => close(server);
  } catch (error) {
    if (!isSystemError(error, "EADDRINUSE")) throw error;
    return undefined;
  }
}

/** Gives undefined where another process holds the folder. */
export function lockFolder(folder: string): Promise<Unlock | undefined> {
  if (process.platform === "win32") return lockByPipe(folder);
  if (Buffer.byteLength(folder) <= FOLDER_MAX_BYTES) return lockBySocket(folder);
  if (process.platform === "linux") return lockByDescriptor(folder);
  const message = `${JSON.stringify(folder)} is too long a path to lock; keep to ${FOLDER_MAX_BYTES} bytes`;
  return Promise.reject(new ConfigError([{ setting: "CHECKPOINT_DIR", message }]));
}
