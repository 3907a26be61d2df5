/** Topics whose disorder has a known cause. */

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
export const NOON = Date.parse("2026-03-10T12:00:00Z");
export const Y2K = Date.parse("2000-01-01T00:00:00Z");

export interface Sent {
  readonly device: string;
  /** By the device's clock. */
  readonly timeMs: number;
  /** When it really reached the broker. */
  readonly sentMs: number;
}

const upTo = (count: number) => Array.from({ length: count }, (_, at) => at);

/** A device that sends each reading at once. `clock` gives what it takes the time for. */
export function device(name: string, { everyMs = MINUTE, forMs = 2 * HOUR, clock = (ms: number) => ms, firstMs = 0 }) {
  return upTo(forMs / everyMs).map((at): Sent => {
    const sentMs = NOON + firstMs + at * everyMs;
    return { device: name, timeMs: clock(sentMs), sentMs };
  });
}

/** Devices with right clocks, whose readings take up to 3 s to come. */
export const fleet = (count = 19, forMs = 2 * HOUR) =>
  upTo(count).flatMap((n) => device(`d${n}`, { forMs, firstMs: n * SECOND, clock: (ms) => ms - (n % 4) * SECOND }));

/** Meters that upload their readings in batches, `apartMs` after one another. */
export function meters({ count = 10, everyMs = MINUTE, batch = 15, batches = 8, apartMs = 90 * SECOND, firstMs = 0 }) {
  return upTo(count).flatMap((n) =>
    upTo(batches * batch).map((at): Sent => {
      const fromMs = NOON + firstMs + n * apartMs;
      const sentMs = fromMs + (at - (at % batch) + batch - 1) * everyMs;
      return { device: `m${n}`, timeMs: fromMs + at * everyMs, sentMs };
    }),
  );
}

export const inOrderSent = (...parts: Sent[][]) => parts.flat().sort((a, b) => a.sentMs - b.sentMs);

export const stuck = () => device("odd", { firstMs: 30 * SECOND, clock: (ms) => ms - NOON + Y2K });
export const fast = (byMs = 20 * MINUTE) => device("odd", { firstMs: 30 * SECOND, clock: (ms) => ms + byMs });
