import type { Path, Rejection, Value } from "../../base/event.js";

export interface Found {
  readonly kind: "found";
  /** `null` where the service knows nothing of the key. */
  readonly value: Value;
  /** Ask again while attempts are left. The last answer stands. */
  readonly retryable?: boolean;
}

export interface Failure {
  readonly kind: "failed";
  /**
   * `request`: the service turned this very request down (a 400). `service`: no key is to blame (a 401), so it is
   * waited out. `unknown`: either may be (a 500, a time-out), and the enricher finds out which.
   */
  readonly fault: "request" | "service" | "unknown";
  /** Whether a key that is to blame gets its further attempts. An outage is waited out either way. */
  readonly retryable: boolean;
  /** Holds no secret. */
  readonly message: string;
  /** Set where it takes a person to mend the fault. */
  readonly remedy?: string | undefined;
  readonly retryAfterMs?: number | undefined;
  readonly cause?: Error | undefined;
}

/** What became of one call. */
export type CallResult = Found | Failure;

export interface LookupService<Request> {
  /**
   * Must be safe to repeat, also after a success. It rejects only with the signal's reason or a bug, and takes up
   * capacity until it settles.
   */
  call(request: Request, signal: AbortSignal): Promise<CallResult>;
  /** Whether a time-out is `retryable`. Left out, it is. */
  readonly retriesTimeouts?: boolean;
}

/** How an event becomes a request, and who answers it. */
export interface LookupPlan<Request = unknown> {
  /** What the request is made of. */
  readonly paths: readonly Path[];
  /** Events with one key share one call. `null` is an event with nothing to look up. */
  request(values: readonly Value[]): { readonly key: string; readonly request: Request } | null | Rejection;
  readonly service: LookupService<Request>;
}

export type LookupResult =
  | { readonly kind: "found"; readonly value: Value }
  | { readonly kind: "failed"; readonly rejection: Rejection; readonly attempts: number };

export interface LookupProblem {
  readonly sinceMs: number;
  readonly message: string;
  readonly remedy: string | undefined;
}

export interface EnricherListener {
  /** The problem or the counts changed. */
  changed(): void;
  /** A bug in the service or in a `done`. The enricher is closed. */
  crashed(error: unknown): void;
}
