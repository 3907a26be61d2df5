import type { Checkpoint } from "../checkpoint/checkpoint.js";
import type { Exchange } from "../exchange/exchange.js";
import { localExchange } from "../exchange/local-exchange.js";
import { type ExchangeParts, ShardedExchange } from "./sharded-exchange.js";

/** The state that a task has restored says whether it is one of several. */
export function openExchange(parts: ExchangeParts, { queries }: Checkpoint): Exchange {
  const [first, ...others] = queries.flatMap(({ shard }) => shard ?? []);
  if (first === undefined) return localExchange(parts.engine, parts.world.clock, parts.mode);
  return new ShardedExchange(parts, [first, ...others]);
}
