/*
 * When is a key to blame, and when the service?
 *
 * A failed call is a *strike* against its key only if the service answered another call just after it and, for a
 * retry, just before it. Where traffic brings no such call, a *canary* is sent: a request that lately succeeded. So
 * an outage gives no strikes, however long it lasts and however few keys wait.
 *
 * A key is given up once it has ENRICH_ATTEMPTS strikes and bad luck cannot explain them. Luck is judged by how good
 * requests fared (canaries, and keys that succeeded in the end) over two spans: since the key first failed, which
 * shows a service that has only now turned bad, and over the last thousand calls or more, which shows rare faults.
 * In each span, one of these must hold:
 *
 * - Good requests failed f times in n calls, and the chance that a key just as good draws k strikes in a row,
 *   (f+1)/(n+1) * ... * (f+k)/(n+k), is below BLAME_CHANCE_MAX. That takes 21 strikes where a third of all calls fail.
 * - Good requests never failed, in at least CLEAN_CALLS_MIN calls. Then ENRICH_ATTEMPTS is taken at its word. With 3
 *   attempts and independent failures, that blames fewer than one good key in a billion at any rate that has held
 *   for 1,100 calls. At a newer rate it does so from a quarter up, and at worst (near 5%) blames five in a million.
 *
 * A failure that is not to be retried needs one strike and no more; a reply about the request itself (a 400) needs no
 * such proof.
 *
 * Until the service has answered once, nothing tells a bad key from an outage, and the key waits.
 */

/** A tenth of one in a billion, since the test is made anew after each strike. */
const BLAME_CHANCE_MAX = 1e-10;
const CLEAN_CALLS_MIN = 64;
/** The longer span reaches back between one and two times this far. */
const RECENT_CALLS = 1100;

interface CallCounts {
  readonly calls: number;
  readonly failures: number;
}

/** Where the two spans of one key begin. */
export type Spans = readonly CallCounts[];

/** How calls for good requests have fared. */
export class Blame {
  #total: CallCounts = { calls: 0, failures: 0 };
  #newerStart = this.#total;
  #olderStart = this.#total;

  /** A request succeeded, after the given number of strikes. */
  recordSuccess(strikes: number): void {
    this.#add(1 + strikes, strikes);
  }

  /** Canaries failed, and not in an outage. */
  recordFailures(count: number): void {
    this.#add(count, count);
  }

  /** To be called at a key's first failure. */
  beginSpans(): Spans {
    return [this.#total, this.#olderStart];
  }

  /** `unproven` needs more strikes; `unsure` needs only more good calls. */
  judge(spans: Spans, strikes: number): "guilty" | "unsure" | "unproven" {
    const open = spans
      .map((start) => ({ calls: this.#total.calls - start.calls, failures: this.#total.failures - start.failures }))
      .filter((counts) => chanceOf(strikes, counts) >= BLAME_CHANCE_MAX);
    if (open.some((counts) => counts.failures > 0)) return "unproven";
    return open.some((counts) => counts.calls < CLEAN_CALLS_MIN) ? "unsure" : "guilty";
  }

  #add(calls: number, failures: number): void {
    this.#total = { calls: this.#total.calls + calls, failures: this.#total.failures + failures };
    if (this.#total.calls - this.#newerStart.calls < RECENT_CALLS) return;
    this.#olderStart = this.#newerStart;
    this.#newerStart = this.#total;
  }
}

function chanceOf(strikes: number, { calls, failures }: CallCounts): number {
  let chance = 1;
  for (let strike = 1; strike <= strikes; strike++) chance *= (failures + strike) / (calls + strike);
  return chance;
}
