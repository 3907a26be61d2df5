import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { expect, it } from "vitest";
import { onEnd, until } from "../support/index.js";

const SERVER = `const server = require("net").createServer().listen(0, "127.0.0.1", () =>
  console.log(JSON.stringify({ port: server.address().port, folder: process.cwd() })));`;

const PARENT = `import { spawnTethered, temporaryFolder } from "./test/stack/processes.ts";
spawnTethered([process.execPath, "-e", ${JSON.stringify(SERVER)}], {
  stdio: ["ignore", "inherit", "inherit"],
  cwd: temporaryFolder("tether").path,
});`;

it("a server and its data go when the process that started them is killed", async () => {
  const parent = spawn(process.execPath, ["--import", "tsx", "--input-type=module", "-e", PARENT]);
  onEnd(() => parent.kill("SIGKILL"));
  const { port, folder } = JSON.parse(String(await once(parent.stdout, "data")));
  const socket = connect(port, "127.0.0.1").on("error", () => undefined);
  await once(socket.resume(), "connect");
  expect(existsSync(folder)).toBe(true);

  parent.kill("SIGKILL");

  await until(() => socket.closed && !existsSync(folder));
});
