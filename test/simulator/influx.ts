import { OutageError, type PointStore } from "../../src/runtime/ports/point-store.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import type { PointTransport, Verdict } from "../../src/runtime/sink/transport.js";
import type { Applied } from "../checker/order.js";
import { parseLine } from "../support/line-protocol.js";
import { type Point, pointKey } from "../support/points.js";
import { type Host, MAX_DELAY_MS, type Surroundings } from "./host.js";

const FAILED: Verdict = { kind: "failed", message: "503" };
const THEIRS = "theirs";
const FIELD = /(?:[^,"\\]|\\.|"(?:[^"\\]|\\.)*")+/gs;

export const keyOf = (line: string) => line.replace(/ (?:.* )?/s, " ");

/** A retention policy, a bucket or a database. */
export class Destination {
  /** Every line that was ever sent, with each task's last checkpoint at the time when it first was. */
  readonly sent = new Map<string, StoredCheckpoint[]>();
  readonly sentAtMs = new Map<string, number>();
  /** The last line for each series and time. */
  readonly stored = new Map<string, string>();
  /** For each series and time, every write and deletion in the order in which they took effect. */
  readonly applied = new Map<string, Applied<StoredCheckpoint[]>[]>();
  /** The lines that were deleted. */
  readonly deleted: string[] = [];
  downUntilMs = 0;
}

/** One request, as it arrives. */
export interface Arrival {
  /** Its sender has given it up. */
  readonly isLate: boolean;
  readonly ageMs: number;
  /** Nobody had fenced its sender when it was sent. */
  readonly wasOwner: boolean;
}

/** What InfluxDB's requests are compared with. */
interface Owners {
  lastCheckpoints(): StoredCheckpoint[];
  isOwner(): boolean;
}

type Sending = Pick<Applied<StoredCheckpoint[]>, "request" | "checkpoints">;

export class Influx {
  /** That of the settings has no name. */
  readonly destinations = new Map<string | undefined, Destination>();
  readonly sent = this.destination().sent;
  readonly stored = this.destination().stored;
  downUntilMs = 0;
  /** Lines that it will never take, and lines that it does not take for now. */
  refuses: (line: string) => boolean = () => false;
  defers: (line: string) => boolean = () => false;
  /** Whether a request that arrives now is applied. */
  hears: (host: Host, arrival: Arrival) => boolean = () => true;
  /** Whether a write leaves a point the fields that it does not have itself, as InfluxDB does. */
  mergesFields = false;
  /** Whether each point that has a tag has a twin of another job's, which differs in that tag's value. */
  hasNeighbour = false;
  /** The twins that it was asked to delete. */
  readonly trespasses: string[] = [];
  lastWriteWins: boolean | undefined = true;
  /** Why it can delete nothing. */
  obstacle: string | undefined;
  /** When a request that hangs arrives. It is drawn unless given. */
  lateByMs: number | undefined;
  readonly #around: Surroundings;
  #requests = 0;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  destination(name?: string): Destination {
    if (!this.destinations.has(name)) this.destinations.set(name, new Destination());
    return this.destinations.get(name)!;
  }

  portsOf(host: Host, owners: Owners): { transport: PointTransport; pointStore: PointStore } {
    const { random } = this.#around;
    const pointStore: PointStore = {
      async *points({ destination, measurement, fromMs, toMs }, signal) {
        const inRange = (it: Point) => it.measurement === measurement && it.timeMs >= fromMs && it.timeMs < toMs;
        yield* (await read(destination, signal)).map(parseLine).filter(inRange) as any[];
      },
      lastWriteWins: async () => this.lastWriteWins,
      obstacleToDeleting: async () => this.obstacle,
      remove: (removals, signal, name) =>
        this.#request(
          host,
          owners,
          name,
          signal,
          `delete ${removals.map((it) => pointKey(it as any)).join("; ")}`,
          (sending) => {
            const { stored, deleted } = this.destination(name);
            for (const { stale, kept, ...point } of removals) {
              if (Object.values(point.tags).includes(THEIRS)) this.trespasses.push(pointKey(point as Point));
              const isIt = ([key, line]: [string, string]) =>
                key.endsWith(` ${point.timeMs}`) && pointKey(parseLine(line)) === pointKey(point as Point);
              const [key, line] = [...stored].find(isIt) ?? [];
              const fields = line === undefined ? [] : Object.keys(parseLine(line).fields);
              if (!fields.some((it) => stale.includes(it))) continue;
              const isShared = fields.some((it) => !stale.includes(it) && !kept.includes(it));
              if (this.obstacle ?? isShared) return { kind: "refused", message: this.obstacle ?? "another's fields" };
              stored.delete(key!);
              deleted.push(line!);
              if (kept.length === 0) this.#note(name, key!, sending);
            }
            return { kind: "written" };
          },
        ),
      close: () => undefined,
    };
    const read = (name: string | undefined, signal: AbortSignal) =>
      host.wait<string[]>(signal, (answer) => {
        const lines = this.#isDown(name) ? new OutageError("503") : this.#held(name);
        answer(random.int(1, 50), lines);
      });
    const write: PointTransport["write"] = ({ texts: lines }, signal, name) => {
      const { sent, sentAtMs } = this.destination(name);
      for (const line of lines) if (!sent.has(line)) sentAtMs.set(line, this.#around.scheduler.nowMs);
      for (const line of lines) if (!sent.has(line)) sent.set(line, owners.lastCheckpoints());
      return this.#request(host, owners, name, signal, lines, (sending) => this.#take(lines, name, sending));
    };
    return { transport: { write, close: () => undefined }, pointStore };
  }

  #held(name: string | undefined): string[] {
    const lines = [...this.destination(name).stored.values()];
    const twins = this.hasNeighbour ? lines.map((line) => line.replace(/^([^ =]+)=[^, ]+/, `$1=${THEIRS}`)) : [];
    return [...new Set([...lines, ...twins])];
  }

  #isDown(name: string | undefined): boolean {
    return this.#around.scheduler.nowMs < Math.max(this.downUntilMs, this.destination(name).downUntilMs);
  }

  #request(
    host: Host,
    owners: Owners,
    name: string | undefined,
    signal: AbortSignal,
    what: string | readonly string[],
    apply: (sending: Sending) => Verdict,
  ): Promise<Verdict> {
    const around = this.#around;
    const { scheduler, random } = around;
    return host.wait<Verdict>(signal, (answer) => {
      const sending = { request: ++this.#requests, checkpoints: owners.lastCheckpoints() };
      const wasOwner = owners.isOwner();
      const fate = this.#isDown(name) ? "lost" : around.fateOf(host, "write");
      around.trace(() => `${host.name} write ${name ? `to ${name} ` : ""}${fate}\n    ${[what].flat().join("\n    ")}`);
      around.atAwait(host, "write");
      if (fate === "lost") return answer(random.int(1, 500), FAILED);
      const drawnMs = random.int(1, fate === "zombie" || fate === "slow" ? MAX_DELAY_MS : 50);
      const ageMs = fate === "zombie" ? (this.lateByMs ?? drawnMs) : drawnMs;
      scheduler.after(ageMs, () => {
        const verdict = this.hears(host, { isLate: signal.aborted, ageMs, wasOwner }) ? apply(sending) : FAILED;
        // A zombie hangs until the caller's time-out.
        if (fate !== "zombie") answer(random.int(1, 50), fate === "unanswered" ? FAILED : verdict);
      });
    });
  }

  /** As InfluxDB does, it stores the good lines of a batch that it turns down. */
  #take(lines: readonly string[], name: string | undefined, sending: Sending): Verdict {
    const { stored } = this.destination(name);
    let verdict: Verdict = { kind: "written" };
    for (const line of lines) {
      if (this.refuses(line)) verdict = { kind: "refused", message: "field type conflict" };
      else if (this.defers(line))
        verdict = { kind: "deferred", message: "too many series", remedy: "Raise the limit." };
      else {
        const key = keyOf(line);
        stored.set(key, this.mergesFields ? merged(stored.get(key) ?? line, line) : line);
        this.#note(name, line, sending);
      }
    }
    return verdict;
  }

  #note(name: string | undefined, line: string, sending: Sending): void {
    const { applied } = this.destination(name);
    const key = keyOf(line);
    if (applied.get(key)?.push({ line, ...sending }) === undefined) applied.set(key, [{ line, ...sending }]);
  }
}

function merged(before: string, line: string): string {
  if (before === line) return line;
  const fieldsOf = (it: string): string[] => it.slice(it.indexOf(" ") + 1, it.lastIndexOf(" ")).match(FIELD) ?? [];
  const names = fieldsOf(line).map((field) => field.split("=")[0]);
  const left = fieldsOf(before).filter((field) => !names.includes(field.split("=")[0]));
  return line.replace(/(?= [^ ]*$)/, () => left.map((field) => `,${field}`).join(""));
}
