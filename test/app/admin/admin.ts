import type { Env } from "../../support/index.js";
import { startWeir } from "../../support/index.js";

/** Runs a replica, and gives the ways to ask it. */
export async function startReplica(env: Env, args: readonly string[] = []) {
  const process = startWeir(["run", ...args], env);
  const { port } = await process.waitForLog("The status page is at");
  const url = `http://127.0.0.1:${Number(port)}`;
  const get = (path: string, token?: string) =>
    fetch(url + path, { headers: token === undefined ? {} : { authorization: `Bearer ${token}` } });
  const status = async (token?: string): Promise<any> => (await get("/api/status", token)).json();
  const scrape = async () => (await get("/metrics")).text();
  return {
    ...{ process, url, get, status, scrape },
    metrics: async () => parseMetrics(await scrape()),
    probes: async () => [(await get("/healthz")).status, (await get("/readyz")).status],
    until: (holds: (status: any) => unknown) =>
      process.waitFor(async () => ((now) => (holds(now) ? now : undefined))(await status()), { what: String(holds) }),
  };
}

/** Each series' value, by its name with its labels as they were served. */
export function parseMetrics(text: string): Record<string, number> {
  return Object.fromEntries([...text.matchAll(/^([a-z].*) (\S+)$/gm)].map(([, name, value]) => [name!, Number(value)]));
}

/** The names of metrics that a text has, in order. */
export function metricsIn(text: string): string[] {
  return [...new Set(text.match(/\b(?:weir|process)_[a-z_]+/g))].sort();
}
