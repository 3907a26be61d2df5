import type { Clock } from "../../base/clock.js";
import { TaskError } from "../../base/errors.js";

export interface AccessToken {
  readonly value: string;
  readonly expiresAtMs: number;
}

/** Kafka's connection gives a login ten seconds. An issuer gets less, so that its silence is not taken for a broker's. */
export const ISSUE_TIMEOUT_MS = 7000;

/** A token that was revoked, or signed with a key that is gone, is offered no longer than this. */
const REUSE_MS_MAX = 10 * 60_000;
/** While the issuer fails and the old token is still good, it is asked this often. */
const RETRY_MS = 10_000;
/** In a session's last ten seconds kafkajs logs in before every request, and brokers refuse logins at that pace. */
const SPENT_MS = 12_000;

/** Shares one token among all connections, and replaces it once half of its life is over. */
export function cachedToken(issue: () => Promise<AccessToken>, clock: Pick<Clock, "now">): () => Promise<string> {
  let token: AccessToken | undefined;
  let renewAtMs = -Infinity;
  let renewal: Promise<string> | undefined;

  async function renew(): Promise<string> {
    try {
      token = await issue();
      renewAtMs = clock.now() + Math.min(REUSE_MS_MAX, (token.expiresAtMs - clock.now()) / 2);
    } catch (error) {
      if (!(error instanceof TaskError) || token === undefined) throw error;
      const leftMs = token.expiresAtMs - SPENT_MS - clock.now();
      if (leftMs <= 0) throw error;
      renewAtMs = clock.now() + Math.min(RETRY_MS, leftMs);
    }
    return token.value;
  }

  return () => {
    if (token !== undefined && clock.now() < renewAtMs) return Promise.resolve(token.value);
    return (renewal ??= renew().finally(() => (renewal = undefined)));
  };
}
