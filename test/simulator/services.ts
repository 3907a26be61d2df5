import type { LookupPlan, CallResult } from "../../src/runtime/enrich/lookup.js";
import type { Host, Surroundings } from "./host.js";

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
