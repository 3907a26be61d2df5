// A stream like Nexmark's bids: most go to a hot auction, most come from a hot bidder, and both move on with time.
import { Random } from "../../test/checker/random.js";

export const FROM_MS = Date.UTC(2026, 2, 10, 12);

const CHANNELS = ["Google", "Facebook", "Baidu", "Apple"];
/** One in so many bids begins an auction, and brings a new bidder. */
const [AUCTION_EVERY, BIDDER_EVERY] = [25, 50];

export interface Bid {
  /** Each has a millisecond of its own, so that no point replaces another. */
  readonly timeMs: number;
  readonly auction: number;
  readonly bidder: number;
  readonly price: number;
  readonly channel: string;
  readonly url: string;
  readonly extra: string;
}

export function* bids(count: number): Generator<Bid> {
  const random = new Random(7);
  const among = (newest: number, hotShare: number, active: number) =>
    1000 + (random.chance(hotShare) ? newest - (newest % 100) : Math.max(0, newest - random.int(0, active)));
  const word = () => random.int(0, 2 ** 30).toString(36);
  for (let at = 0; at < count; at++) {
    yield {
      timeMs: FROM_MS + at,
      auction: among(Math.floor(at / AUCTION_EVERY), 0.5, 100),
      bidder: among(Math.floor(at / BIDDER_EVERY), 0.75, 1000),
      price: Math.round(100 * 10 ** (6 * random.next())),
      channel: random.chance(0.5) ? random.pick(CHANNELS) : `channel-${random.int(0, 9999)}`,
      url: `https://example.com/${word()}/${word()}/item.htm?query=1`,
      extra: `x${word()}${word()}${word()}`,
    };
  }
}

export function jsonOf({ timeMs, ...bid }: Bid): string {
  return JSON.stringify({ time: new Date(timeMs), ...bid });
}
