import { existsSync, readdirSync } from "node:fs";
import { mkdir, mkdtemp, rm, symlink } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, delimiter, join } from "node:path";
import { run } from "./processes.js";

/** Something that this machine lacks and cannot be given. The message holds the command that would install it. */
export class Unavailable extends Error {
  override readonly name = "Unavailable";
}

export const cacheFolder =
  process.env.WEIR_TEST_CACHE ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "weir");

export function onPath(program: string): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter);
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}

/**
 * The cache's folder of that name, filled by `fill` if it is not there. A link is made to it only once it is whole,
 * so neither an interrupted nor a concurrent install does harm.
 */
export async function cached(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const link = join(cacheFolder, name);
  if (existsSync(link)) return link;
  console.error(`Installing ${name} in ${cacheFolder} (once)`);
  await mkdir(cacheFolder, { recursive: true });
  const folder = await mkdtemp(`${link}.`);
  try {
    await fill(folder);
    await symlink(basename(folder), link);
  } catch (error) {
    await rm(folder, { recursive: true, force: true });
    if (!existsSync(link)) throw error;
  }
  return link;
}

const isRoot = process.getuid?.() === 0;

/** Runs apt-get, and once more after an update if that fails: a new machine has no package lists. */
async function aptGet(args: readonly string[], cwd?: string): Promise<void> {
  const options = { cwd, env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" }, maxBuffer: 1 << 26 };
  const apt = (...words: string[]) => run("apt-get", ["-qq", "-o", "DPkg::Lock::Timeout=300", ...words], options);
  try {
    await apt(...args);
  } catch (error) {
    if (!isRoot) throw error;
    await apt("update");
    await apt(...args);
  }
}

/** Installs Debian packages on the system, which only root can. */
export async function installDebian(...packages: string[]): Promise<void> {
  if (!isRoot || !onPath("apt-get")) throw new Unavailable("It takes root and apt-get.");
  console.error(`Installing ${packages.join(", ")} with apt-get (once)`);
  await aptGet(["install", "-y", "--no-install-recommends", ...packages]);
}

/** Unpacks one Debian package into the cache. That needs no root, and starts no service. */
export function unpackDebian(name: string): Promise<string> {
  return cached(`debian-${name}`, async (folder) => {
    await aptGet(["download", name], folder);
    for (const archive of readdirSync(folder)) {
      await run("dpkg", ["-x", archive, "."], { cwd: folder });
      await rm(join(folder, archive));
    }
  });
}

/** Installs a conda-forge package into the cache, and gives its prefix. */
export async function installConda(name: string): Promise<string> {
  const folder = await cached(`conda-${name}`, (into) =>
    run("micromamba", ["create", "-qy", "-p", join(into, "env"), "--override-channels", "-c", "conda-forge", name]),
  );
  return join(folder, "env");
}

/** Runs an install. If it fails, says what is missing and which command would mend that. */
export async function orAdvise<T>(what: string, command: string, install: () => Promise<T>): Promise<T> {
  try {
    return await install();
  } catch (cause) {
    const detail = (cause instanceof Error ? cause.message : String(cause)).trim().slice(-500);
    throw new Unavailable(`${what} is missing and could not be installed. ${detail}\nRun: ${command}`, { cause });
  }
}

/** Why `install` cannot work on this machine, or undefined once it has. */
export async function reasonAgainst(install: () => Promise<unknown>): Promise<string | undefined> {
  try {
    await install();
    return undefined;
  } catch (error) {
    if (error instanceof Unavailable) return error.message;
    throw error;
  }
}
