import type { Checkpoint } from "../checkpoint/checkpoint.js";
import type { Exchange } from "../exchange/exchange.js";
import { localExchange } from "../exchange/local-exchange.js";
import { type ExchangeParts, ShardedExchange } from "./sharded-exchange.js";

/** The state that a task has restored says whether it is one of several. */
export function openExchange(parts: ExchangeParts, { shard }: Checkpoint): Exchange {
  return shard ? new ShardedExchange(parts, shard) : localExchange(parts.engine, parts.world.clock, parts.mode);
}
