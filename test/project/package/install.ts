import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { root } from "../readme/markdown.js";
import { outputOf, startCommand } from "../readme/sandbox.js";
import { run, temporaryFolder } from "../../stack/processes.js";

/** Each is made by whichever test asks first, and all go when the file's tests have ended. */
export const scratch = temporaryFolder("package");

// `npm test` hands down where its project is, and that project's tools. Neither may reach another project.
const inherited = Object.entries(process.env).filter(([name]) => !/^npm_(?:config_local_prefix|package_)/.test(name));
const PATH = process.env.PATH!.split(":").filter((folder) => !folder.endsWith("node_modules/.bin"));
const env = { ...Object.fromEntries(inherited), PATH: PATH.join(":"), NODE_ENV: undefined };

export const shell = (command: string, cwd: string) => outputOf(startCommand(command, cwd, env));

function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}

/** What a clone would hold if the work tree were committed. */
async function copyWorkTree(name: string): Promise<string> {
  const copy = join(scratch.path, name);
  const { stdout } = await run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: root });
  for (const file of stdout.split("\0").filter((file) => file !== "" && existsSync(join(root, file)))) {
    cpSync(join(root, file), join(copy, file));
  }
  return copy;
}

async function install(name: string, spec: string): Promise<string> {
  const project = join(scratch.path, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "private": true, "type": "module" }');
  await shell(`npm install --prefer-offline --no-audit --no-fund "${spec}"`, project);
  return project;
}

export const tarball = once(async () => {
  const copy = await copyWorkTree("packed");
  // It borrows the checkout's tools. With nothing in its lock file, its build installs nothing over them.
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"));
  writeFileSync(join(copy, "package-lock.json"), '{ "packages": {} }');
  mkdirSync(join(copy, "dist"));
  writeFileSync(join(copy, "dist/stale.js"), "");
  return join(copy, (await shell("npm pack --silent", copy)).trim());
});

export const fromPack = once(async () => install("from-pack", await tarball()));

export const fromGit = once(async () => {
  const repository = await copyWorkTree("repository");
  const author = "-c user.name=Test -c user.email=test@example.com -c commit.gpgsign=false";
  for (const step of ["init -q", "add .", `${author} commit -qm Weir`]) await shell(`git ${step}`, repository);
  return install("from-git", `git+${pathToFileURL(repository).href}`);
});
