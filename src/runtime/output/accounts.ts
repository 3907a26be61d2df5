import { type DeadLetter, type PointSource, queriesOf } from "../../engine/ledger/dead-letter.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { type Checkpoint, definitionIn, nameIn, NO_POINTS, type PointCounts } from "../checkpoint/checkpoint.js";

/** The points of one query, present or removed. Its lines in the buffer have its place among the accounts as their owner. */
export interface Account {
  readonly name: string | undefined;
  readonly aliases: readonly string[];
  readonly source: PointSource;
  readonly counts: { -readonly [Key in keyof PointCounts]: number };
}

/** Those of the checkpoint's queries in their order, and then those of the removed ones. */
export function accountsOf({ queries, removed, ledger }: Checkpoint): Account[] {
  return [
    ...queries.map((query) => {
      const [name, { destination }] = [nameIn(query), definitionIn(query)];
      return { ...query, name, source: sourceOf(ledger && name, destination) };
    }),
    ...removed.map(({ name, destination, counts }) => {
      return { name, aliases: name === undefined ? [] : [name], source: sourceOf(name, destination), counts };
    }),
  ].map(({ name, aliases, source, counts }) => ({ name, aliases, source, counts: { ...counts } }));
}

export function sourceOf(name: string | undefined, destination: string | undefined): PointSource {
  return { ...(name !== undefined && { queries: [name] }), ...(destination !== undefined && { destination }) };
}

/** Finds the account of a refused point, and adds one where its query is long gone. */
export function ownerOf(letter: DeadLetter, accounts: Account[]): number {
  const { destination } = letter;
  const [name] = queriesOf(letter) as [string];
  const found = accounts.findIndex((it) => it.source.destination === destination && it.aliases.includes(name));
  if (found >= 0) return found;
  const source = sourceOf(letter.queries?.[0], destination);
  return accounts.push({ name: letter.queries?.[0], aliases: [name], source, counts: { ...NO_POINTS } }) - 1;
}

export function pointLedger({ points, written, refused }: PointCounts): PointLedger {
  return { points, written, refused, buffered: points - written - refused };
}
