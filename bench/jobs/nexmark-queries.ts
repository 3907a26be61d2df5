// Nexmark's queries on bids, each for Weir, for Flink SQL and as a plain function. All write the measurement `q`.
import type { FieldValue, Point } from "../../test/support/points.js";
import type { Bid } from "./bids.js";

export interface NexmarkQuery {
  readonly weir: string;
  readonly flink: string;
  readonly points: (bids: readonly Bid[]) => Point[];
}

const [DAY_MS, TEN_SECONDS_MS] = [86_400_000, 10_000];

const pointOf = (timeMs: number, tags: Point["tags"], fields: Record<string, FieldValue>): Point => ({
  measurement: "q",
  timeMs,
  tags,
  fields,
});

function grouped<Item>(items: readonly Item[], keyOf: (item: Item) => string | number): Item[][] {
  const groups = new Map<string | number, Item[]>();
  for (const item of items) if (groups.get(keyOf(item))?.push(item) === undefined) groups.set(keyOf(item), [item]);
  return [...groups.values()];
}

const startOf = ({ timeMs }: Bid, sizeMs: number) => timeMs - (timeMs % sizeMs);

type Tag = "auction" | "bidder" | "channel";

function tumbling(sizeMs: number, tag: Tag | undefined, fieldsOf: (group: Bid[]) => Record<string, FieldValue>) {
  return (all: readonly Bid[]) =>
    grouped(all, (bid) => `${startOf(bid, sizeMs)} ${tag && bid[tag]}`).map((group) =>
      pointOf(startOf(group[0]!, sizeMs), tag ? { [tag]: String(group[0]![tag]) } : {}, fieldsOf(group)),
    );
}

/** Flink's expression for a line. Its numbers are floats. */
function line(tag: Tag | undefined, fields: Record<string, string>, time = "window_start"): string {
  const pairs = Object.entries(fields).map(
    ([name, value], at) => `'${at ? "," : " "}${name}=', CAST(${value} AS STRING)`,
  );
  const series = tag ? `'q,${tag}=', CAST(${tag} AS STRING)` : "'q'";
  return `CONCAT(${series}, ${pairs.join()}, ' ', CAST(epoch_ms(${time}) AS STRING))`;
}

const listOf = (fields: Record<string, string>) =>
  Object.entries(fields)
    .map(([name, value]) => `${value} AS ${name}`)
    .join();

/** The same aggregates serve both. */
function byWindow(
  [size, interval, sizeMs]: readonly [string, string, number],
  tag: Tag | undefined,
  fields: Record<string, string>,
  fieldsOf: (group: Bid[]) => Record<string, FieldValue>,
): NexmarkQuery {
  const byTag = tag ? `, ${tag}` : "";
  return {
    weir: `SELECT ${listOf(fields)} INTO q GROUP BY time(${size})${byTag}`,
    flink: `SELECT ${line(tag, fields)} FROM TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL ${interval})
      GROUP BY window_start, window_end${byTag}`,
    points: tumbling(sizeMs, tag, fieldsOf),
  };
}

const [DAILY, EVERY_TEN] = [["1d", "'1' DAY", DAY_MS] as const, ["10s", "'10' SECOND", TEN_SECONDS_MS] as const];

const RANKS: Record<string, readonly [condition: string, holds: (bid: Bid) => boolean]> = {
  total: ["", () => true],
  rank1: ["price < 10000", ({ price }) => price < 1e4],
  rank2: ["price >= 10000 AND price < 1000000", ({ price }) => price >= 1e4 && price < 1e6],
  rank3: ["price >= 1000000", ({ price }) => price >= 1e6],
};
const COUNTS: Record<string, readonly [aggregate: string, of: (group: Bid[]) => number]> = {
  bids: ["count(*)", (group) => group.length],
  bidders: ["count(DISTINCT bidder)", (group) => new Set(group.map((it) => it.bidder)).size],
  auctions: ["count(DISTINCT auction)", (group) => new Set(group.map((it) => it.auction)).size],
};

/** Each of these counts, in all and for three ranks of price. */
function ranked(names: readonly string[]): [Record<string, string>, (group: Bid[]) => Record<string, number>] {
  const all = names.flatMap((name) =>
    Object.entries(RANKS).map(([rank, [condition, holds]]) => ({
      name: `${rank}_${name}`,
      text: COUNTS[name]![0] + (condition && ` FILTER (WHERE ${condition})`),
      of: (group: Bid[]) => COUNTS[name]![1](group.filter(holds)),
    })),
  );
  return [
    Object.fromEntries(all.map(({ name, text }) => [name, text])),
    (group) => Object.fromEntries(all.map(({ name, of }) => [name, of(group)])),
  ];
}

function eachBid(price: string, priceOf: (bid: Bid) => number): NexmarkQuery {
  const fields = { auction: "auction", bidder: "bidder", price };
  return {
    weir: `SELECT ${listOf(fields)}, extra INTO q`,
    flink: `SELECT ${line(undefined, { ...fields, extra: `CONCAT('"', extra, '"')` }, "ts")} FROM events`,
    points: (all) =>
      all.map((it) =>
        pointOf(it.timeMs, {}, { auction: it.auction, bidder: it.bidder, price: priceOf(it), extra: it.extra }),
      ),
  };
}

const [countsByRank, countsByRankOf] = ranked(["bids"]);

export const NEXMARK: Record<string, NexmarkQuery> = {
  "q0, every bid": eachBid("price", ({ price }) => price),
  "q1, prices in euros": eachBid("0.908 * price", ({ price }) => 0.908 * price),
  "q2, some auctions": {
    weir: "SELECT auction, price INTO q WHERE auction % 123 = 0",
    flink: `SELECT ${line(undefined, { auction: "auction", price: "price" }, "ts")} FROM events WHERE MOD(auction, 123) = 0`,
    points: (all) =>
      all.flatMap(({ timeMs, auction, price }) => (auction % 123 === 0 ? pointOf(timeMs, {}, { auction, price }) : [])),
  },
  "q5, the hot auction": {
    weir: "SELECT count() AS bids INTO q GROUP BY hop(2s, 10s), auction ORDER BY bids DESC LIMIT 1",
    flink: `SELECT ${line("auction", { bids: "bids" })} FROM (
      SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY bids DESC, name) AS place FROM (
        SELECT window_start, window_end, auction, CAST(auction AS STRING) AS name, COUNT(*) AS bids
        FROM HOP(TABLE events, DESCRIPTOR(ts), INTERVAL '2' SECOND, INTERVAL '10' SECOND)
        GROUP BY window_start, window_end, auction)) WHERE place <= 1`,
    points: (all) =>
      [0, 2000, 4000, 6000, 8000].flatMap((shiftMs) =>
        grouped(all, ({ timeMs }) => Math.floor((timeMs - shiftMs) / TEN_SECONDS_MS)).map((window) => {
          const counts = grouped(window, (it) => it.auction).map((it) => [String(it[0]!.auction), it.length] as const);
          const [auction, bids] = counts.sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1))[0]!;
          const { timeMs } = window[0]!;
          return pointOf(timeMs - ((timeMs - shiftMs) % TEN_SECONDS_MS), { auction }, { bids });
        }),
      ),
  },
  "q7, the highest bid": {
    weir: `SELECT max(price) AS price, arg_max(auction, price) AS auction, arg_max(bidder, price) AS bidder
      INTO q GROUP BY time(10s)`,
    flink: `SELECT ${line(undefined, { price: "price", auction: "auction", bidder: "bidder" })} FROM (
      SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY price DESC, \`time\`) AS place
      FROM TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL '10' SECOND)) WHERE place <= 1`,
    points: tumbling(TEN_SECONDS_MS, undefined, (group) => {
      const { price, auction, bidder } = group.reduce((best, it) => (it.price > best.price ? it : best));
      return { price, auction, bidder };
    }),
  },
  "q11, a bidder's sessions": {
    weir: "SELECT count() AS bids INTO q GROUP BY session(10s), bidder",
    flink: `SELECT ${line("bidder", { bids: "COUNT(*)" })}
      FROM SESSION(TABLE events PARTITION BY bidder, DESCRIPTOR(ts), INTERVAL '10' SECOND)
      GROUP BY window_start, window_end, bidder`,
    points: (all) =>
      grouped(all, (it) => it.bidder).flatMap((own) => {
        let session = 0;
        const sessions = own.map((it, at) =>
          it.timeMs - (own[at - 1] ?? it).timeMs > TEN_SECONDS_MS ? ++session : session,
        );
        return grouped([...own.entries()], ([at]) => sessions[at]!).map((entries) => {
          const { timeMs, bidder } = entries[0]![1];
          return pointOf(timeMs, { bidder: String(bidder) }, { bids: entries.length });
        });
      }),
  },
  "q12, a bidder's bids": byWindow(EVERY_TEN, "bidder", { bids: "count(*)" }, (group) => ({ bids: group.length })),
  "q15, the day's bids": byWindow(DAILY, undefined, ...ranked(Object.keys(COUNTS))),
  "q16, the day's channels": byWindow(DAILY, "channel", ...ranked(Object.keys(COUNTS))),
  "q17, the day's auctions": byWindow(
    DAILY,
    "auction",
    {
      ...countsByRank,
      min_price: "min(price)",
      max_price: "max(price)",
      avg_price: "avg(price * 1e0)",
      sum_price: "sum(price)",
    },
    (group) => {
      const prices = group.map(({ price }) => price);
      const sum_price = prices.reduce((sum, price) => sum + price);
      const [min_price, max_price] = [Math.min(...prices), Math.max(...prices)];
      return { ...countsByRankOf(group), min_price, max_price, avg_price: sum_price / prices.length, sum_price };
    },
  ),
};
