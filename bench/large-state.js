// Arguments: a build, groups, distinct entries. Fills one window, then times its checkpoint and its restore.
import { monitorEventLoopDelay } from "node:perf_hooks";

const [dist, groups, entries] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const load = (path) => import(`${dist}/${path}.js`);
const { emptyCheckpoint } = await load("runtime/checkpoint/checkpoint");
const { decodeCheckpoint, encodeCheckpoint } = await load("runtime/checkpoint/codec");
const { systemClock: clock } = await load("base/clock");
const { definitionsOf } = await load("config/definitions");
const { readSettings } = await load("config/load");
const { openDecoder } = await load("formats/open");
const { openPipeline } = await load("runtime/source/pipeline");
const { restoreEngine } = await load("runtime/recovery/restore-engine");
const { batchOf } = await load("base/record");

const env = { TIME_FIELD: "t", GROUP_BY: "s", AGGREGATES: "count_distinct(u) as viewers, sum(t) as total" };
const { settings } = readSettings({ env }, { definition: true });
const definitions = definitionsOf(settings);
const reading = { clock, openDecoder: (paths, context) => openDecoder({ format: "json" }, paths, context) };
const job = { settings, reading, pipeline: await openPipeline(reading, settings, definitions, () => undefined) };
const { signal } = new AbortController();
const empty = emptyCheckpoint(definitions);
const [query] = empty.queries;
const checkpointWith = (state) => ({ ...empty, queries: [{ ...query, ...state }] });
const id = { topic: "t", partition: 0 };
const core = { ...query.core, partitions: [{ ...id, nextOffset: 0, watermarkMs: null }] };
const { engine } = await restoreEngine(job, checkpointWith({ core }), signal);

for (let offset = 0; offset < entries; offset += 1000) {
  const events = Array.from(
    { length: 1000 },
    (_, at) => `{"t":1773144005,"s":"stream-${(offset + at) % groups}","u":"user-${offset + at}"}`,
  );
  const records = events.map((event, at) => ({
    ...id,
    offset: offset + at,
    timestampMs: -1,
    key: null,
    value: Buffer.from(event),
    headers: [],
  }));
  engine.take(
    { ...id, records: batchOf(records), nextOffset: offset + 1000, endOffset: entries, askedAtMs: 0 },
    clock.now(),
  );
}

const stalls = monitorEventLoopDelay({ resolution: 1 });
stalls.enable();
await new Promise((resolve) => setTimeout(resolve, 20));
const startedMs = performance.now();
const { bytes } = await encodeCheckpoint(checkpointWith(engine.queries[0].snapshot()), clock);
const encodedMs = performance.now();
await new Promise((resolve) => setTimeout(resolve, 20));
stalls.disable();

const restoringMs = performance.now();
const restored = await restoreEngine(job, await decodeCheckpoint(bytes, clock), signal);
const restoreSeconds = (performance.now() - restoringMs) / 1000;
let viewers = 0;
for (const { fields } of restored.engine.queries[0].operator.windows.all[0].own.table.results()) viewers += fields[0];
if (viewers !== entries) throw new Error(`${viewers} entries came back, of ${entries}`);
console.log(JSON.stringify([bytes.length / 2 ** 20, (encodedMs - startedMs) / 1000, stalls.max / 1e6, restoreSeconds]));
