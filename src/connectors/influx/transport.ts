import type { PointTransport } from "../../runtime/sink/transport.js";
import { classifyReply } from "./classify.js";
import { Connection } from "./connection.js";
import { type InfluxTarget, writePath } from "./target.js";

/** Writes to InfluxDB 1.x, 2.x, 3 or Cloud. Throws a `ConfigError` for a target that cannot work. */
export function influxTransport(target: InfluxTarget): PointTransport {
  const connection = new Connection(target);
  const path = writePath(target);
  return {
    async write(lines, signal) {
      const reply = await connection.send("POST", path, lines.join("\n"), signal);
      const verdict = "kind" in reply ? reply : classifyReply(reply);
      return verdict.kind === "written" ? verdict : { ...verdict, message: connection.hideSecrets(verdict.message) };
    },
    close: () => connection.close(),
  };
}
