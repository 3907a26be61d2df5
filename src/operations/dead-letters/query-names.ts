import { type DeadLetter, queriesOf, UNNAMED } from "../../engine/ledger/dead-letter.js";
import { nameIn, type QueryHeader } from "../../runtime/checkpoint/checkpoint.js";
import type { Command } from "../../runtime/commands/commands.js";

type Named = Pick<QueryHeader, "aliases" | "eras">;

/** The `query` of a command for this one. */
export function addressOf(query: Named): string | undefined {
  return query.aliases.includes(UNNAMED) ? undefined : nameIn(query);
}

export function isAddressedTo(query: Named, command: Extract<Command, { kind: "repair" | "audited" }>): boolean {
  return query.aliases.includes(command.query ?? UNNAMED);
}

/** Which of the job's queries each name in a dead letter stands for today. */
export class QueryNames {
  /** `undefined` where no checkpoint tells the job's queries. Every name then stands for itself. */
  readonly all: readonly string[] | undefined;
  readonly #byAlias = new Map<string, { readonly name: string; readonly aliases: readonly string[] }>();
  #last: { readonly aliases: readonly string[]; readonly names: readonly string[] } = { aliases: [], names: [] };

  constructor(queries?: readonly Named[]) {
    const named = queries?.map((query) => ({ name: nameIn(query), aliases: query.aliases }));
    this.all = named?.map(({ name }) => name);
    for (const query of named ?? []) for (const alias of query.aliases) this.#byAlias.set(alias, query);
    for (const query of named ?? []) this.#byAlias.set(query.name, query);
  }

  get areSeveral(): boolean {
    return (this.all?.length ?? 0) > 1;
  }

  /** A removed query keeps the name that it had. */
  today(alias: string): string {
    return this.#byAlias.get(alias)?.name ?? alias;
  }

  /** The letters of a flood share one list. */
  of(letter: Pick<DeadLetter, "queries">): readonly string[] {
    const [aliases, last] = [queriesOf(letter), this.#last.aliases];
    if (aliases.length !== last.length || aliases.some((alias, at) => alias !== last[at])) {
      this.#last = { aliases, names: aliases.map((alias) => this.today(alias)) };
    }
    return this.#last.names;
  }

  aliasesOf(alias: string): readonly string[] {
    return this.#byAlias.get(alias)?.aliases ?? [alias];
  }

  isRemoved(alias: string): boolean {
    return this.all !== undefined && !this.#byAlias.has(alias);
  }
}
