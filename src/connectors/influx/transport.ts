import type { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { PointTransport, Verdict } from "../../runtime/sink/transport.js";
import { classifyReply, classifyStatus, type Failed } from "./classify.js";
import { Connection } from "./connection.js";
import { RequestBodies } from "./request-bodies.js";
import { isTelling, serverOf } from "./server.js";
import { type InfluxTarget, type TargetPlace, placeOf, writePath } from "./target.js";

/**
 * Writes to InfluxDB 1.x, 2.x, 3 or Cloud. Throws a `ConfigError` for a target that cannot work. Each request under way
 * has a connection to itself, and destinations share nothing else.
 */
export function influxTransport(target: InfluxTarget): PointTransport {
  const connection = new Connection(target);
  const bodies = new RequestBodies();
  /** One for each of the job's destinations, until a write to it fails: another server may be there by then. */
  const places = new Map<string, TargetPlace>();

  async function find(destination: string | undefined, signal: AbortSignal): Promise<TargetPlace | Failed> {
    if (destination === undefined) return placeOf(target, "unknown");
    const known = places.get(destination);
    if (known !== undefined) return known;
    const ping = await connection.send("GET", "/ping", "", signal);
    if ("kind" in ping) return ping;
    if (!isTelling(ping)) return classifyStatus(ping);
    const place = placeOf(target, serverOf(ping), destination);
    places.set(destination, place);
    return place;
  }

  async function send(lines: PointLines, signal: AbortSignal, destination?: string): Promise<Verdict> {
    const place = await find(destination, signal);
    if ("kind" in place) return place;
    const reply = await bodies.lend(lines, (body, precision) =>
      connection.send("POST", writePath(place, precision), body, signal),
    );
    return "kind" in reply ? reply : classifyReply(reply, place.destination);
  }

  return {
    async write(lines, signal, destination = target.destination) {
      const verdict = await send(lines, signal, destination);
      if (verdict.kind === "failed" && destination !== undefined) places.delete(destination);
      return verdict.kind === "written" ? verdict : { ...verdict, message: connection.hideSecrets(verdict.message) };
    },
    close: () => connection.close(),
  };
}
