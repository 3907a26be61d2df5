import type { LookupPlan, CallResult } from "../../src/runtime/enrich/lookup.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import type { PointTransport, Verdict } from "../../src/runtime/sink/transport.js";
import { type Host, MAX_DELAY_MS, type Surroundings } from "./host.js";

/** A retention policy, a bucket or a database. */
export class Destination {
  /** Every line that was ever sent, with each task's last checkpoint at the time when it first was. */
  readonly sent = new Map<string, StoredCheckpoint[]>();
  /** The last line for each series and time. */
  readonly stored = new Map<string, string>();
  downUntilMs = 0;
}

export class Influx {
  /** That of the settings has no name. */
  readonly destinations = new Map<string | undefined, Destination>();
  readonly sent = this.destination().sent;
  readonly stored = this.destination().stored;
  downUntilMs = 0;
  /** Lines that it will never take, and lines that it does not take for now. */
  refuses: (line: string) => boolean = () => false;
  defers: (line: string) => boolean = () => false;
  /** Whether a write that arrives now is stored. */
  hears: (host: Host, isLate: boolean) => boolean = () => true;
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  destination(name?: string): Destination {
    if (!this.destinations.has(name)) this.destinations.set(name, new Destination());
    return this.destinations.get(name)!;
  }

  transportOf(host: Host, lastCheckpoints: () => StoredCheckpoint[]): PointTransport {
    const around = this.#around;
    const { scheduler, random } = around;
    const failed: Verdict = { kind: "failed", message: "503" };
    return {
      write: (lines, signal, name) =>
        host.wait<Verdict>(signal, (answer) => {
          const { sent, stored, downUntilMs } = this.destination(name);
          for (const line of lines) if (!sent.has(line)) sent.set(line, lastCheckpoints());
          const fate =
            scheduler.nowMs < Math.max(this.downUntilMs, downUntilMs) ? "lost" : around.fateOf(host, "write");
          around.trace(() => `${host.name} write ${name ? `to ${name} ` : ""}${fate}\n    ${lines.join("\n    ")}`);
          around.atAwait(host, "write");
          if (fate === "lost") return answer(random.int(1, 500), failed);
          scheduler.after(random.int(1, fate === "zombie" || fate === "slow" ? MAX_DELAY_MS : 50), () => {
            const verdict = this.hears(host, signal.aborted) ? this.#take(lines, stored) : failed;
            // A zombie hangs until the caller's time-out.
            if (fate !== "zombie") answer(random.int(1, 50), fate === "unanswered" ? failed : verdict);
          });
        }),
      close: () => undefined,
    };
  }

  /** As InfluxDB does, it stores the good lines of a batch that it turns down. */
  #take(lines: readonly string[], stored: Map<string, string>): Verdict {
    let verdict: Verdict = { kind: "written" };
    for (const line of lines) {
      if (this.refuses(line)) verdict = { kind: "refused", message: "field type conflict" };
      else if (this.defers(line))
        verdict = { kind: "deferred", message: "too many series", remedy: "Raise the limit." };
      else stored.set(line.replace(/ .* /s, " "), line);
    }
    return verdict;
  }
}

export class LookupService {
  /** The user of each call. */
  readonly calls: string[] = [];
  downUntilMs = 0;
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  planOf(host: Host, planOf: (user: string) => string | undefined): LookupPlan<string> {
    const { scheduler, random } = this.#around;
    const outcomeOf = (user: string): CallResult => {
      if (scheduler.nowMs < this.downUntilMs) {
        return { kind: "failed", fault: random.pick(["service", "unknown"] as const), retryable: true, message: "503" };
      }
      const plan = planOf(user);
      if (plan === undefined) return { kind: "failed", fault: "request", retryable: false, message: "400" };
      return { kind: "found", value: { plan } };
    };
    return {
      paths: [["u"]],
      request: ([user]) => ({ key: user as string, request: user as string }),
      service: {
        call: (user, signal) => {
          this.calls.push(user);
          return host.wait<CallResult>(signal, (answer) =>
            answer(random.int(1, random.pick([20, 2000])), outcomeOf(user)),
          );
        },
      },
    };
  }
}
