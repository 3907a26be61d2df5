// Stand-ins for the servers that cannot run here, with the replies that their source and manuals give.
import type { ServerResponse } from "node:http";
import { serve } from "./http-server.js";

export const PINGS = {
  "1.8": [204, { "x-influxdb-build": "OSS", "x-influxdb-version": "1.8.10" }],
  "2.7": [204, { "x-influxdb-build": "OSS", "x-influxdb-version": "v2.7.12" }],
  "3.0": [200, {}, '{"version":"3.0.3","revision":"4f1a"}'],
  "3.10": [200, { "x-influxdb-build": "Core", "x-influxdb-version": "3.10.0" }, '{"version":"3.10.0"}'],
  Dedicated: [204, { "x-influxdb-build": "cloud2", "x-influxdb-version": "2.0.0" }],
  Serverless: [204, { "x-influxdb-build": "Cloud" }],
  QuestDB: [204, { "x-influxdb-version": "v2.7.4" }],
  "a proxy that hides headers": [204, {}],
  "a proxy that hides /ping": [404, {}],
} as const;

export type Kind = keyof typeof PINGS;
type Route = (query: URLSearchParams, response: ServerResponse) => unknown;

/** A route that is not given answers 404. */
export function standIn(kind: Kind, routes: Record<string, Route> = {}) {
  return serve((request, response) => {
    const { pathname, searchParams } = new URL(request.url!, "http://localhost");
    const [status, headers, body] = PINGS[kind];
    if (pathname === "/ping") response.writeHead(status, headers).end(body);
    else if (routes[pathname]) void routes[pathname](searchParams, response);
    else response.writeHead(404).end("Not Found");
  });
}

export const result = (columns: string[], values: unknown[][], more: object = {}) =>
  JSON.stringify({ results: [{ statement_id: 0, series: [{ name: "m", columns, values }], ...more }] });

export const failure = (error: string) => JSON.stringify({ results: [{ statement_id: 0, error }] });
