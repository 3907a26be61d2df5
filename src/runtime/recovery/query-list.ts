/** How the list of queries that the settings give differs from the stored one, and what a job keeps of that. */
import { ConfigError, type ConfigFault } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import { definitionsOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { JobLedgerState, PartitionState } from "../../engine/state/state.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { type Definition, hasNoWindow, mapSome, nameOf, type Some } from "../../query/plan/definition.js";
import {
  type Checkpoint,
  type CheckpointHeader,
  definitionIn,
  nameIn,
  partitionsIn,
  type QueryCheckpoint,
  type QueryHeader,
  type QueryState,
  type RemovedOutput,
  together,
} from "../checkpoint/checkpoint.js";
import { sumOf } from "../checkpoint/sums.js";
import { changesFrom, HOW_TO_CHANGE } from "../checkpoint/definition-changes.js";

/** What the SQL calls the parts of a query that have a setting. */
const CLAUSES: ReadonlyMap<string, string> = new Map([
  ["AGGREGATES", "SELECT"],
  ["MEASUREMENT", "INTO"],
  ["FROM", "FROM"],
  ["WHERE", "WHERE"],
  ["GROUP_BY", "GROUP BY"],
  ["WINDOW_SIZE", "the window"],
  ["WINDOW_SLIDE", "the slide"],
  ["WINDOW_ZONE", "the zone"],
  ["HAVING", "HAVING"],
  ["ORDER_BY", "ORDER BY"],
  ["FILL", "fill()"],
]);

/** A refusal tells of this many changes of queries, and counts the rest. */
const CHANGES_TOLD = 10;

/**
 * For each definition, the stored query that it goes on from: that of its name. A job's only query may change its name.
 * One that gains or loses its window is another query.
 */
export function matchQueries<Query extends QueryHeader>(
  stored: Some<Query>,
  definitions: Some<Definition>,
): Some<Query | undefined> {
  const isAlike = (query: Query, definition: Definition): boolean =>
    hasNoWindow(definitionIn(query)) === hasNoWindow(definition);
  const isOneToOne = stored.length === 1 && definitions.length === 1 && isAlike(stored[0], definitions[0]);
  if (isOneToOne && definitionIn(stored[0]).destination === definitions[0].destination) return stored;
  const byName = new Map(stored.map((query) => [nameIn(query), query]));
  return mapSome(definitions, (definition) => {
    const query = byName.get(nameOf(definition));
    return query && isAlike(query, definition) ? query : undefined;
  });
}

/** Each setting that differs in meaning, once, and each query that does. */
export function jobChanges(
  { queries, control }: CheckpointHeader,
  settings: Settings,
  definitions = definitionsOf(settings),
): ConfigFault[] {
  const matches = matchQueries(queries, definitions);
  const ofJob = new Map<string, ConfigFault>();
  const ofQueries: string[] = [];
  definitions.forEach((definition, at) => {
    const [name, stored] = [nameOf(definition), matches[at]];
    if (stored === undefined) return void ofQueries.push(`${name} is not in the job's checkpoint. ${HOW_TO_CHANGE}`);
    for (const fault of changesFrom({ eras: stored.eras, control }, definition)) {
      const clause = settings.queries === undefined ? undefined : CLAUSES.get(fault.setting);
      if (clause === undefined) ofJob.set(fault.setting, fault);
      else ofQueries.push(`in ${name}, ${clause} ${fault.message}`);
    }
  });
  for (const query of queries.filter((it) => !matches.includes(it))) {
    ofQueries.push(`${nameIn(query)} is missing, but the job's checkpoint has it. ${HOW_TO_CHANGE}`);
  }
  const untold = ofQueries.splice(CHANGES_TOLD).length;
  if (untold > 0) ofQueries.push(`it has ${untold} more changes.`);
  return [...ofJob.values(), ...ofQueries.map((message) => ({ setting: "QUERIES", message }))];
}

export function refuseChanges(stored: CheckpointHeader, settings: Settings): void {
  const faults = stored.retired ? [] : jobChanges(stored, settings);
  if (faults.length > 0) throw new ConfigError(faults);
}

/** The job with these queries in the place of its own. It keeps the points of those that it loses, and its ledger. */
export function withQueries(before: Checkpoint, queries: Some<QueryCheckpoint>): Checkpoint {
  const matches = matchQueries(before.queries, mapSome(queries, definitionIn));
  const names = new Set(queries.map(nameIn));
  const named = mapSome(queries, (query, at) => {
    const former = matches[at]?.aliases.filter((alias) => !names.has(alias)) ?? [];
    return { ...query, aliases: [...former, nameIn(query)] };
  });
  const isSole = queries.length === 1 && matches[0] !== undefined;
  const counted = isSole ? before.ledger : ledgerOf(before);
  const remade = remadePartitions(before.queries, queries);
  const ledger = counted && { ...counted, readUntil: counted.readUntil.filter(([name]) => !remade.has(name)) };
  const lost = before.queries.filter((query) => !matches.includes(query));
  return together({ ...before, ledger, removed: withRemoved(before.removed, lost) }, named);
}

/** The partitions that no query reads on as it was, since their topic was made anew: their offsets are other records. */
function remadePartitions(before: readonly QueryHeader[], after: readonly QueryHeader[]): Set<string> {
  const partitionsOf = (queries: readonly QueryHeader[]): PartitionState[] =>
    queries.flatMap(({ core }) => core.partitions).filter(({ identity }) => identity !== undefined);
  const identities = new Map(partitionsOf(before).map((it) => [partitionName(it), it.identity]));
  const known = partitionsOf(after).filter((it) => identities.has(partitionName(it)));
  const remade = new Set(known.map(partitionName));
  for (const it of known) if (identities.get(partitionName(it)) === it.identity) remade.delete(partitionName(it));
  return remade;
}

/** The job's ledger, for when it gets other queries. They may read records from before its start, which do not count. */
export function ledgerOf({ ledger, queries }: Checkpoint): JobLedgerState {
  if (ledger === undefined) return firstLedger(queries[0]);
  const known = new Set(ledger.readUntil.map(([name]) => name));
  const starts = partitionsIn({ queries }).map((it) => [partitionName(it), it.nextOffset] as const);
  return { ...ledger, readUntil: [...ledger.readUntil, ...starts.filter(([name]) => !known.has(name))] };
}

/** The ledger that a job begins with when its only query gets company. */
function firstLedger(query: QueryState): JobLedgerState {
  const { ledger: events, deadLetters, partitions } = query.core;
  const waitingIn = [nameIn(query)];
  return {
    ...{ events, deadLetters },
    readUntil: partitions.map(({ nextOffset, rereadUntil: until = 0, ...id }) =>
      until > nextOffset
        ? [partitionName(id), nextOffset, { query: nameIn(query), until }]
        : [partitionName(id), nextOffset],
    ),
    unsettled: query.waiting.map((it) => ({ id: eventId(it.record, it.index), outcomes: { pending: 1 }, waitingIn })),
  };
}

function withRemoved(before: readonly RemovedOutput[], queries: readonly QueryState[]): readonly RemovedOutput[] {
  if (queries.length === 0) return before;
  const all = queries.map((query): RemovedOutput => {
    const { lines, counts } = query;
    return { name: nameIn(query), destination: definitionIn(query).destination, lines, counts };
  });
  return compactOutputs([...before, ...all]);
}

/** Sums up those that have nothing left to write. */
export function compactOutputs(all: readonly RemovedOutput[]): RemovedOutput[] {
  const written = all.filter(({ lines }) => lines.length === 0).map(({ counts }) => counts);
  const sum = written.length > 0 ? [{ lines: new PointLines(), counts: sumOf(written) }] : [];
  return [...sum, ...all.filter(({ lines }) => lines.length > 0)];
}
