import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { type IncomingMessage, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { onPath, orAdvise, reasonAgainst, unpackDebian } from "./install.js";
import { LOOPBACK, freePort } from "./ports.js";
import { Daemon, run, temporaryFolder } from "./processes.js";

type Section = Readonly<Record<string, string | number | boolean>>;

export interface InfluxOptions {
  /** Settings by section, such as `{ data: { "max-values-per-tag": 5 }, http: { "max-body-size": 1000 } }`. */
  readonly config?: Readonly<Record<string, Section>>;
  /** Turns authentication on, with this administrator. */
  readonly admin?: { readonly username: string; readonly password: string };
  /** Serves HTTPS with these PEM files. `caFile` names the issuer, unless the certificate is self-signed. */
  readonly https?: { readonly certFile: string; readonly keyFile: string; readonly caFile?: string };
}

export interface InfluxProcess {
  readonly url: string;
  readonly port: number;
  /** Can be stopped, killed and started again, with the same port and data. */
  readonly process: Daemon;
  /** Ends it for good and removes its data. */
  close(): Promise<void>;
}

function influxd(): Promise<string> {
  const advice = process.platform === "darwin" ? "brew install influxdb@1" : "sudo apt-get update";
  return orAdvise("InfluxDB 1.x", advice, async () => {
    const installed = onPath("influxd");
    if (installed && /InfluxDB v?1\./.test((await run(installed, ["version"])).stdout)) return installed;
    return join(await unpackDebian("influxdb"), "usr/bin/influxd");
  });
}

/** Why `startInflux` cannot work on this machine, or undefined if it can. */
export function influxSkipReason(): Promise<string | undefined> {
  return reasonAgainst(influxd);
}

/** Starts a real InfluxDB 1.x as a native process, on a free loopback port and with new data. */
export async function startInflux({ config = {}, admin, https }: InfluxOptions = {}): Promise<InfluxProcess> {
  const program = await influxd();
  const folder = temporaryFolder("influx");
  const inFolder = (name: string) => join(folder.path, name);
  const port = await freePort();
  const sections: Record<string, Section> = {
    // Debian's build reads the first name, and InfluxData's the second.
    "": { "reporting-enabled": false, "reporting-disabled": true, "bind-address": `${LOOPBACK}:${await freePort()}` },
    meta: { dir: inFolder("meta") },
    data: { dir: inFolder("data"), "wal-dir": inFolder("wal"), "query-log-enabled": false },
    monitor: { "store-enabled": false },
    http: {
      "bind-address": `${LOOPBACK}:${port}`,
      "log-enabled": false,
      "auth-enabled": admin !== undefined,
      ...(https && { "https-enabled": true, "https-certificate": https.certFile, "https-private-key": https.keyFile }),
    },
  };
  for (const [name, section] of Object.entries(config)) sections[name] = { ...sections[name], ...section };
  await writeFile(inFolder("influxdb.conf"), toToml(sections));

  const command = [program, "run", "-config", inFolder("influxdb.conf")];
  const daemon = new Daemon("InfluxDB", command, inFolder("log"), (log) => log.includes("Listening for signals"));
  const server: InfluxProcess = {
    url: `${https ? "https" : "http"}://${LOOPBACK}:${port}`,
    port,
    process: daemon,
    close: () => daemon.kill().then(() => folder.remove()),
  };
  try {
    await daemon.start();
    if (admin) await createAdmin(server.url, admin, https && (await readFile(https.caFile ?? https.certFile)));
  } catch (error) {
    await server.close();
    throw error;
  }
  return server;
}

function toToml(sections: Readonly<Record<string, Section>>): string {
  const lines = Object.entries(sections).flatMap(([name, section]) => [
    name && `[${name}]`,
    ...Object.entries(section).map(([key, value]) => `${key} = ${JSON.stringify(value)}`),
  ]);
  return lines.join("\n");
}

async function createAdmin(url: string, admin: NonNullable<InfluxOptions["admin"]>, ca?: Buffer): Promise<void> {
  const escape = (name: string) => name.replace(/["'\\]/g, "\\$&");
  const q = `CREATE USER "${escape(admin.username)}" WITH PASSWORD '${escape(admin.password)}' WITH ALL PRIVILEGES`;
  const target = `${url}/query?${new URLSearchParams({ q }).toString()}`;
  const request = (ca ? httpsRequest : httpRequest)(target, { method: "POST", ca, agent: false }).end();
  const [response] = (await once(request, "response")) as [IncomingMessage];
  const body = await text(response);
  if (response.statusCode !== 200 || body.includes('"error"')) throw new Error(`InfluxDB made no user: ${body}`);
}
