import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import { expect, test, vi } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { Misfit } from "../../src/config/kinds/kinds.js";
import { readTextFile } from "../../src/config/kinds/text-file.js";
import { readSettings } from "../../src/config/load.js";
import { loadConfig } from "../../src/config/options.js";
import { influxTransport } from "../../src/connectors/influx/transport.js";
import { serviceOptionsOf } from "../../src/app/library/service-options.js";
import { silentLog } from "../../src/base/log.js";
import { connectKafka, influxTargetOf, registryOf, saslOf } from "../../src/connectors/wiring/clients.js";
import { PointLines } from "../../src/formats/line-protocol/point-lines.js";
import { certificate } from "../support/certificates.js";
import { startTokenEndpoint } from "../connectors/auth/token-endpoint.js";
import { never, serve } from "../connectors/influx/http-server.js";
import { emptyFolder, onEnd } from "../support/index.js";

vi.mock("../../src/config/kinds/text-file.js", { spy: true });

const settingsOf = (env: Record<string, string | undefined>) => readSettings({ env }, {}).settings;
const INFLUX = { INFLUX_URL: "http://127.0.0.1:1", INFLUX_DATABASE: "d" };

function secretFile(text: string) {
  const path = join(emptyFolder(), "secret");
  writeFileSync(path, text);
  return path;
}

function writerOf(env: Record<string, string>) {
  const transport = influxTransport(influxTargetOf(settingsOf({ ...INFLUX, ...env })));
  onEnd(() => transport.close());
  return () => transport.write(PointLines.parse(["m v=1 1"]), never);
}

test("InfluxDB gets the rotated token, which is hidden like the first", async () => {
  const seen: unknown[] = [];
  const INFLUX_URL = await serve(({ headers }, response) => {
    seen.push(headers.authorization);
    response.writeHead(401).end(headers.authorization);
  });
  const path = secretFile("first-token\n");
  const write = writerOf({ INFLUX_URL, INFLUX_TOKEN_FILE: path });
  await write();
  // As Kubernetes does it.
  symlinkSync(secretFile("other-token\n"), `${path}.new`);
  renameSync(`${path}.new`, path);
  expect(await write()).toMatchObject({ message: "InfluxDB answered 401: Token ***" });
  expect(seen).toEqual(["Token first-token", "Token other-token"]);
});

test("the last good secret stands while its file is empty, unfit or gone", () => {
  const path = secretFile("first");
  const target = influxTargetOf(settingsOf({ ...INFLUX, INFLUX_TOKEN_FILE: path }));
  const tokens = ["second", "", "two words", undefined, "third"].map((text) => {
    if (text === undefined) rmSync(path);
    else writeFileSync(path, text);
    return target.token;
  });
  expect(tokens).toEqual(["second", "second", "second", "second", "third"]);
});

test("a file that could not be read for a moment is read at the next use", () => {
  const path = secretFile("first");
  const target = influxTargetOf(settingsOf({ ...INFLUX, INFLUX_TOKEN_FILE: path }));
  writeFileSync(path, "second");
  vi.mocked(readTextFile).mockReturnValueOnce(new Misfit("names a file that cannot be read (EMFILE)"));
  expect([target.token, target.token]).toEqual(["first", "second"]);
});

test("a pipe is read once", () => {
  const path = join(emptyFolder(), "pipe");
  execFileSync("mkfifo", [path]);
  spawn("sh", ["-c", 'echo piped > "$0"', path], { stdio: "ignore" });
  expect(influxTargetOf(settingsOf({ ...INFLUX, INFLUX_TOKEN_FILE: path })).token).toBe("piped");
});

test("a library's job follows the files of loadConfig, but not where the program gives its own value", () => {
  const path = secretFile("first");
  const loaded = loadConfig({ ...INFLUX, INFLUX_TOKEN_FILE: path, TIME_FIELD: "time" });
  const tokenWith = (more: object) =>
    influxTargetOf(serviceOptionsOf({ ...loaded, input: "-", ...more }).settings).token;
  writeFileSync(path, "second");
  expect([tokenWith({}), tokenWith({ influxToken: "own" })]).toEqual(["second", "own"]);
});

test("the schema registry gets the rotated password once it has refused the first", async () => {
  const SCHEMA_REGISTRY_URL = await serve(({ headers }, response) =>
    response.writeHead(headers.authorization === `Basic ${btoa("u:second")}` ? 200 : 401).end('{"schema":"x"}'),
  );
  const path = secretFile("first");
  const login = { SCHEMA_REGISTRY_USERNAME: "u", SCHEMA_REGISTRY_PASSWORD_FILE: path };
  const open = registryOf(settingsOf({ INPUT_FORMAT: "avro", SCHEMA_REGISTRY_URL, ...login }));
  const registry = open!({ clock: systemClock, problem: () => writeFileSync(path, "second") });
  expect(await registry.schema(1, undefined, AbortSignal.timeout(20_000))).toMatchObject({ text: "x" });
});

test("Kafka's logins use the rotated password and client secret", async () => {
  const path = secretFile("first");
  const plain = { KAFKA_SASL_MECHANISM: "plain", KAFKA_SASL_USERNAME: "u", KAFKA_SASL_PASSWORD_FILE: path };
  const sasl = await saslOf(settingsOf(plain));
  const { KAFKA_OAUTH_CLIENT_SECRET: right, ...env } = (await startTokenEndpoint("job")).env;
  const oauth = await saslOf(settingsOf({ ...env, KAFKA_OAUTH_CLIENT_SECRET_FILE: path }));
  const { token } = oauth as { token: () => Promise<string> };
  await expect(token()).rejects.toThrow("invalid_client");
  writeFileSync(path, right);
  expect(await token()).toMatch(/^ey/);
  expect(sasl).toMatchObject({ password: right });
});

test("a broker gets the rotated password when a session is renewed, and on the next connection", async () => {
  const path = secretFile("first");
  const logins: string[][] = [];
  // Answers ApiVersions, SaslHandshake and SaslAuthenticate, with sessions of 1 ms, and hangs up at anything else.
  const replies: Record<number, string> = {
    18: "0000 00000004 0003 0000 000c 000a 0000 0002 0011 0000 0001 0024 0000 0001 00000000",
    17: "0000 00000001 0005 504c41494e",
    36: "0000 ffff 00000000 0000000000000001",
  };
  const broker = createServer((socket) => {
    const passwords: string[] = [];
    logins.push(passwords);
    socket.on("error", () => undefined);
    socket.on("data", (request: Buffer) => {
      const apiKey = request.readInt16BE(4);
      if (replies[apiKey] === undefined) return void socket.destroy();
      if (apiKey === 36) {
        passwords.push(request.toString().split("\0").at(-1)!);
        writeFileSync(path, "second");
      }
      const body = Buffer.from(replies[apiKey].replaceAll(" ", ""), "hex");
      socket.write(Buffer.concat([Buffer.of(0, 0, 0, body.length + 4), request.subarray(8, 12), body]));
    });
  });
  await once(broker.listen(0, "127.0.0.1"), "listening");
  onEnd(() => broker.close());
  const KAFKA_BROKERS = `127.0.0.1:${(broker.address() as AddressInfo).port}`;
  const plain = { KAFKA_SASL_MECHANISM: "plain", KAFKA_SASL_USERNAME: "u", KAFKA_SASL_PASSWORD_FILE: path };
  const kafka = await connectKafka(settingsOf({ KAFKA_BROKERS, KAFKA_GROUP_ID: "g", ...plain }), silentLog);
  onEnd(() => kafka.close());
  for (let tries = 0; tries < 2; tries++) await expect(kafka.setup().reachBrokers(never)).rejects.toThrow();
  expect([logins[0], logins.at(-1)]).toEqual([
    ["first", "second"],
    ["second", "second"],
  ]);
});

test("Kafka is shown the renewed certificate once its key is there too", async () => {
  const authority = await certificate("/CN=authority");
  const [own, renewed] = [await certificate("/CN=first", authority), await certificate("/CN=second", authority)];
  const pem = readFileSync(authority.bothFile);
  const server = createTlsServer({ key: pem, cert: pem, ca: pem, requestCert: true }, (socket) => {
    server.emit("shown", socket.getPeerCertificate().subject.CN);
    socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close());
  const KAFKA_BROKERS = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  const files = { KAFKA_SSL_CA: authority.certFile, KAFKA_SSL_CERT: own.certFile, KAFKA_SSL_KEY_FILE: own.keyFile };
  const kafka = await connectKafka(settingsOf({ KAFKA_BROKERS, KAFKA_GROUP_ID: "g", ...files }), silentLog);
  onEnd(() => kafka.close());
  async function shown() {
    const stop = new AbortController();
    const ended = expect(kafka.owners(stop.signal)).rejects.toThrow();
    const [name] = await once(server, "shown");
    stop.abort();
    await ended;
    return name;
  }
  copyFileSync(renewed.certFile, own.certFile);
  expect(await shown()).toBe("first");
  copyFileSync(renewed.keyFile, own.keyFile);
  expect(await shown()).toBe("second");
});

test("InfluxDB's new authority is trusted once its file has it", async () => {
  const [old, renewed] = [await certificate("/CN=old"), await certificate("/CN=new")];
  const pem = readFileSync(renewed.bothFile);
  const server = createHttpsServer({ key: pem, cert: pem }, (_, response) => response.writeHead(204).end());
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close().closeAllConnections());
  const INFLUX_URL = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const write = writerOf({ INFLUX_URL, INFLUX_SSL_CA: old.certFile });
  expect(await write()).toMatchObject({ kind: "failed" });
  copyFileSync(renewed.certFile, old.certFile);
  expect(await write()).toEqual({ kind: "written" });
});
