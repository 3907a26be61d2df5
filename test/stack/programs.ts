import { existsSync } from "node:fs";
import { join } from "node:path";
import { installConda, installDebian, onPath, orAdvise, reasonAgainst, unpackDebian } from "./install.js";

/** `unpack` suits a Debian package with a static binary; `apt` one that needs its dependencies. */
interface Origin {
  readonly by: "apt" | "unpack" | "conda";
  readonly name: string;
}

const ORIGINS = {
  actionlint: { by: "conda", name: "actionlint" },
  buildah: { by: "apt", name: "buildah" },
  chromium: { by: "apt", name: "chromium" },
  "docker-compose": { by: "conda", name: "docker-compose" },
  kcat: { by: "apt", name: "kcat" },
  promtool: { by: "unpack", name: "prometheus" },
  "victoria-metrics": { by: "unpack", name: "victoria-metrics" },
  weed: { by: "conda", name: "seaweedfs" },
} satisfies Record<string, Origin>;

export type ProgramName = keyof typeof ORIGINS;

/** `path` is the program to run, unless there is a `skipReason`. */
export interface Program {
  readonly path: string;
  readonly skipReason: string | undefined;
}

/** Finds a program on the PATH, or installs it. In a test: `context.skip(skipReason !== undefined, skipReason)`. */
export async function findProgram(program: ProgramName): Promise<Program> {
  const origin: Origin = ORIGINS[program];
  const command =
    origin.by === "conda" ? `micromamba install -c conda-forge ${origin.name}` : `sudo apt-get install ${origin.name}`;
  let path: string = program;
  const skipReason = await reasonAgainst(async () => {
    path = onPath(program) ?? (await orAdvise(program, command, () => install(program, origin)));
  });
  return { path, skipReason };
}

async function install(program: string, { by, name }: Origin): Promise<string> {
  if (by === "apt") await installDebian(name);
  const prefix = by === "conda" ? await installConda(name) : join(by === "apt" ? "/" : await unpackDebian(name), "usr");
  const path = join(prefix, "bin", program);
  if (!existsSync(path)) throw new Error(`The package ${name} has no ${path}.`);
  return path;
}
