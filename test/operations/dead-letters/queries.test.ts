import { describe, expect, it } from "vitest";
import { Rejection, type Reason } from "../../../src/base/event.js";
import { type DeadLetter, eventLetter, pointLetter } from "../../../src/engine/ledger/dead-letter.js";
import { offersIn } from "../../../src/operations/dead-letters/offers.js";
import { chunksOf } from "../../../src/connectors/input/file.js";
import { QueryNames } from "../../../src/operations/dead-letters/query-names.js";
import { DeadLetterReader, type Filter } from "../../../src/operations/dead-letters/reader.js";
import { matchOffers } from "../../../src/operations/replay/match.js";
import { emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import { commandRecord } from "../../../src/runtime/commands/commands.js";
import { toRecord } from "../../../src/runtime/dead-letters/headers.js";
import { toJsonLine } from "../../../src/runtime/dead-letters/ndjson.js";
import { Readable } from "node:stream";
import { all, sourceOf, stored } from "./journal.js";

const { signal } = new AbortController();
const id = "in:0:1:0";

function letter(reason: Reason, queries: string[] | undefined, more: Partial<DeadLetter> = {}): DeadLetter {
  const record = { topic: "in", partition: 0, offset: 1, timestampMs: 1, key: null, headers: [] };
  const made = eventLetter({ ...record, value: Buffer.from("bad") }, 0, new Rejection(reason, "no"), 1000, 1);
  return { ...made, queries, ...more };
}

/** A job of the queries a, b and c, of which a was once the only one. It has read 5 records. */
async function jobWith(letters: DeadLetter[], replays: DeadLetter[] = [], { expired = 0 } = {}) {
  const empty = emptyCheckpoint(["a", "b", "c"].map((measurement) => ({ measurement })) as never);
  const core = { ...empty.queries[0].core, partitions: [{ topic: "in", partition: 0, nextOffset: 5 }] };
  const queries = empty.queries.with(0, { ...empty.queries[0], core, aliases: ["", "a"] } as never);
  const header: any = { ...empty, queries, ledger: { deadLetters: { late: letters.length + expired } } };
  const journal = {
    job: "job",
    commands: () => sourceOf(replays.map((it, at) => stored(commandRecord({ kind: "replay", letter: it }), at))),
    deadLetters: () => sourceOf(letters.map((it, at) => stored(toRecord(it, Infinity), at))),
    isCompacted: () => Promise.resolve(false),
  };
  const letterReader = await DeadLetterReader.open(journal, signal, { names: new QueryNames(header.queries) });
  const matches = (lines: object[], filter: Filter = {}, isArchive = false) => {
    const text = lines.map((it) => ("origin" in it ? toJsonLine(it as DeadLetter) : JSON.stringify(it))).join("\n");
    const chunks = chunksOf("f", () => Readable.from([Buffer.from(text)]));
    return all(matchOffers(offersIn(chunks, "f"), { journal, letterReader, header, filter, isArchive }, signal));
  };
  return {
    matches,
    states: async (filter: Filter = {}) =>
      (await all(letterReader.all(filter))).map(
        ({ letter: it, state }) => `${it.reason} ${String(it.queries)} ${state}`,
      ),
    /** What the lines come to. */
    answers: async (...given: Parameters<typeof matches>) =>
      (await matches(...given)).map((it) =>
        "letter" in it
          ? `${String(it.letter.value)} to ${String(it.letter.queries)}`
          : "state" in it
            ? it.state
            : it.fault,
      ),
  };
}

describe("a letter's state", () => {
  it("is each query's own", async () => {
    const [late, type] = [letter("late", ["a", "b", "gone"]), letter("type", ["c"])];
    const job = await jobWith(
      [late, type, letter("limit", ["a"], { attempts: 2 })],
      [{ ...late, queries: ["a", "b"] }],
    );
    expect(await job.states()).toEqual([
      ...["late a superseded", "late b replayed", "late gone removed"],
      ...["type c open", "limit a open"],
    ]);
    expect(await job.states({ query: "a" })).toEqual(["late a superseded", "limit a open"]);
  });

  it("follows a query from when it was alone", async () => {
    const [unnamed, named] = [letter("type", undefined), letter("type", ["a", "b"])];
    expect(await (await jobWith([unnamed])).states({ query: "a" })).toEqual(["type undefined open"]);
    expect(await (await jobWith([unnamed, named])).states()).toEqual(["type undefined superseded", "type a,b open"]);
    expect(await (await jobWith([named], [unnamed])).states()).toEqual(["type a replayed", "type b open"]);
  });
});

describe("a line of a file", () => {
  const outcomes = { late: 1, rejected: 1, aggregated: 1 };
  const late = letter("late", ["a"], { outcomes, countedFromByQuery: new Map([["a", 60_000]]) });
  const type = letter("type", ["b"], { outcomes });

  it("with just an id and a value answers each open letter, on the topic's word", async () => {
    const job = await jobWith([late, type]);
    const fixed = { message: "", value: Buffer.from("good") };
    expect(await job.matches([{ id, value: "good", reason: "enrich", outcomes: { late: 9 } }])).toEqual([
      { place: "f, line 1", letter: { ...late, ...fixed } },
      { place: "f, line 1", letter: { ...type, ...fixed } },
    ]);
    expect(await job.answers([{ id, value: "good" }], { query: "b" })).toEqual(["good to b"]);
    expect(await job.answers([{ id, value: "good" }], { reasons: ["late"] })).toEqual(["good to a"]);
  });

  it("that names queries answers their letters alone", async () => {
    const job = await jobWith([late, type]);
    const good = { id, value: "good", queries: ["b"] };
    expect(await job.answers([good])).toEqual(["good to b"]);
    expect(await job.answers([late, good])).toEqual(["bad to a", "good to b"]);
    expect(await job.answers([{ id, value: "other" }, good])).toEqual(["other to a", "good to b"]);
    expect(await job.answers([type, good])).toContainEqual(expect.stringContaining("line 1 gives other bytes"));
  });

  it.each([0, 1])("never goes to a query that has the event, with %i letters expired", async (expired) => {
    const job = await jobWith([late, type], [late], { expired });
    expect(await job.answers([{ ...type, queries: ["a", "b", "c"] }])).toEqual(["replayed", "bad to b"]);
    expect(await job.answers([{ ...type, queries: ["c"] }])).toEqual([
      expect.stringContaining(`no dead letter ${id} in query "c"`),
    ]);
  });

  it("is taken at its word once its letter has expired, unless its queries were cut out", async () => {
    const job = await jobWith([], [], { expired: 1 });
    expect(await job.answers([type])).toEqual(["bad to b"]);
    expect(await job.answers([{ ...type, queries: undefined }])).toEqual([expect.stringContaining("no dead letter")]);
  });

  it("is not tried twice in one query, and is still tried in another", async () => {
    const both = letter("type", ["a", "b"]);
    const again = letter("type", ["a"], { attempts: 2, timeMs: 2000 });
    const job = await jobWith([both, again], [{ ...both, queries: ["a"] }]);
    expect(await job.answers([both])).toEqual(["bad to b", "replayed"]);
    expect(await job.answers([both, again], {}, true)).toEqual(["bad to b", "bad to a"]);
  });

  it("of a removed query is left alone", async () => {
    expect(await (await jobWith([letter("late", ["gone"])])).answers([{ id, value: "x" }])).toEqual(["removed"]);
  });

  it("of a point keeps its letter's destination, also once its correction was refused", async () => {
    const refused = (line: string, attempts: number) =>
      pointLetter(line, new Rejection("sink", "no"), attempts, attempts, { queries: ["b"], destination: "year" });
    const [first, second] = [refused("m n=1 1", 1), refused("m n=2 1", 2)];
    const job = await jobWith([first, second], [{ ...first, value: second.value }]);
    expect(await job.matches([{ id: first.id, value: "m n=3 1", destination: "other" }])).toMatchObject([
      { letter: { id: second.id, destination: "year", queries: ["b"], value: Buffer.from("m n=3 1") } },
    ]);
  });
});
