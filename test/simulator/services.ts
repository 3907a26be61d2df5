import type { LookupPlan, Outcome } from "../../src/runtime/enrich/lookup.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import type { PointTransport, Verdict } from "../../src/runtime/sink/transport.js";
import { type Host, MAX_DELAY_MS, type Surroundings } from "./host.js";

export class Influx {
  /** Every line that was ever sent, with each task's last checkpoint at the time when it first was. */
  readonly sent = new Map<string, StoredCheckpoint[]>();
  /** The last line for each series and time. */
  readonly stored = new Map<string, string>();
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

  transportOf(host: Host, lastCheckpoints: () => StoredCheckpoint[]): PointTransport {
    const around = this.#around;
    const { scheduler, random } = around;
    const failed: Verdict = { kind: "failed", message: "503" };
    return {
      write: (lines, signal) =>
        host.wait<Verdict>(signal, (answer) => {
          for (const line of lines) if (!this.sent.has(line)) this.sent.set(line, lastCheckpoints());
          const fate = scheduler.nowMs < this.downUntilMs ? "lost" : around.fateOf(host, "write");
          around.trace(() => `${host.name} write ${fate}\n    ${lines.join("\n    ")}`);
          around.atAwait(host, "write");
          if (fate === "lost") return answer(random.int(1, 500), failed);
          scheduler.after(random.int(1, fate === "zombie" || fate === "slow" ? MAX_DELAY_MS : 50), () => {
            const verdict = this.hears(host, signal.aborted) ? this.#take(lines) : failed;
            // A zombie hangs until the caller's time-out.
            if (fate !== "zombie") answer(random.int(1, 50), fate === "unanswered" ? failed : verdict);
          });
        }),
      close: () => undefined,
    };
  }

  /** As InfluxDB does, it stores the good lines of a batch that it turns down. */
  #take(lines: readonly string[]): Verdict {
    let verdict: Verdict = { kind: "written" };
    for (const line of lines) {
      if (this.refuses(line)) verdict = { kind: "refused", message: "field type conflict" };
      else if (this.defers(line))
        verdict = { kind: "deferred", message: "too many series", remedy: "Raise the limit." };
      else this.stored.set(line.replace(/ .* /, " "), line);
    }
    return verdict;
  }
}

export class LookupService {
  downUntilMs = 0;
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  planOf(host: Host, planOf: (user: string) => string | undefined): LookupPlan<string> {
    const { scheduler, random } = this.#around;
    const outcomeOf = (user: string): Outcome => {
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
        call: (user, signal) =>
          host.wait<Outcome>(signal, (answer) => answer(random.int(1, random.pick([20, 2000])), outcomeOf(user))),
      },
    };
  }
}
