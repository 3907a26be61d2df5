import { writeFileSync } from "node:fs";
import { join } from "node:path";
import avro from "avsc";
import protobuf from "protobufjs";
import { Random } from "../../test/checker/random.js";
import { type Database, emptyFolder, type Point } from "../../test/support/index.js";
import { type BenchJob, fillBoth } from "../comparison.js";
import { weirContender } from "../contenders.js";
import { differencesIn } from "../measure.js";
import { STANDARD, topicOf } from "../workload.js";

const [FROM_MS, WINDOW_MS] = [Date.UTC(2026, 2, 10, 12), 300_000];
const [PLAYERS, COUNTRIES] = ["web android ios tv", "NL DE US BR IN JP FR"].map((it) => it.split(" ")) as [
  string[],
  string[],
];

/** The events of the other benchmarks, with other draws. */
function* playbacks(events: number) {
  const random = new Random(1);
  for (let at = 0; at < events; at++) {
    const [user, bytes] = [random.int(0, STANDARD.users - 1), random.int(0, 3_999_999)];
    yield {
      time: FROM_MS + Math.max(0, Math.floor((at * WINDOW_MS) / STANDARD.eventsPerWindow) - random.int(0, 4999)),
      stream_id: `stream-${Math.floor((STANDARD.streams + 1) ** random.next())}`,
      ...{ user_id: `user-${user}`, bytes, p2p_bytes: random.int(0, bytes), buffering_ms: random.int(0, 899) },
      ...{ bitrate: random.int(1, 8) * 750, player: PLAYERS[user % PLAYERS.length]! },
      geo: { country: COUNTRIES[user % COUNTRIES.length]!, asn: 1000 + (user % 60_000) },
    };
  }
}

type Playback = ReturnType<typeof playbacks> extends Generator<infer T> ? T : never;

function expectedOf(events: number): Point[] {
  const groups = new Map<string, { timeMs: number; stream_id: string; users: Set<string>; bytes: number }>();
  for (const { time, stream_id, user_id, bytes } of playbacks(events)) {
    const timeMs = time - (time % WINDOW_MS);
    const group = groups.get(`${timeMs} ${stream_id}`) ?? { timeMs, stream_id, users: new Set(), bytes: 0 };
    groups.set(`${timeMs} ${stream_id}`, group);
    group.users.add(user_id);
    group.bytes += bytes;
  }
  return Array.from(groups.values(), ({ timeMs, stream_id, users, bytes }) => ({
    ...{ measurement: "playback", tags: { stream_id }, timeMs },
    fields: { viewers: users.size, bytes },
  }));
}

const fieldsOf = (types: Record<string, unknown>) => Object.entries(types).map(([name, type]) => ({ name, type }));
const AVRO = {
  ...{ type: "record", name: "Playback" },
  fields: fieldsOf({
    time: { type: "long", logicalType: "timestamp-millis" },
    ...{ stream_id: "string", user_id: "string", bytes: "long", p2p_bytes: "long", buffering_ms: "int" },
    ...{ bitrate: "int", player: "string" },
    geo: { type: "record", name: "Geo", fields: fieldsOf({ country: "string", asn: "int" }) },
  }),
};
const PROTO = `syntax = "proto3";
  message Playback {
    message Geo { string country = 1; int32 asn = 2; }
    int64 time = 1; string stream_id = 2; string user_id = 3; int64 bytes = 4; int64 p2p_bytes = 5;
    int32 buffering_ms = 6; int32 bitrate = 7; string player = 8; Geo geo = 9;
  }`;

function schemaFile(name: string, text: string): string {
  const path = join(emptyFolder(), name);
  writeFileSync(path, text);
  return path;
}

function lineOf({ time, stream_id, user_id, bytes, p2p_bytes, buffering_ms, bitrate, player, geo }: Playback): string {
  return (
    `playback,country=${geo.country},player=${player},stream_id=${stream_id} user_id="${user_id}",bytes=${bytes}i,` +
    `p2p_bytes=${p2p_bytes}i,buffering_ms=${buffering_ms}i,bitrate=${bitrate}i,asn=${geo.asn}i ${time}000000`
  );
}

/** The one query, in each format beside JSON. No topic is compressed. */
export const formats: BenchJob = async function* (brokers, events = 3_000_000) {
  const avroType = avro.Type.forSchema(AVRO as avro.Schema);
  const protoType = protobuf.parse(PROTO, { keepCase: true }).root.lookupType("Playback");
  const entryOf = async (
    name: string,
    encode: (it: Playback) => string | Buffer,
    settings: Record<string, string>,
  ) => ({
    contender: { ...weirContender([], settings), name: `Weir on ${name}` },
    topics: await fillBoth(events, async (events) => {
      const expected = expectedOf(events);
      return {
        ...(await topicOf(brokers, playbacks(events), encode)),
        differencesIn: (database: Database) => differencesIn(database, { expected }),
      };
    }),
  });
  const json = await entryOf("JSON", (it) => JSON.stringify({ ...it, time: new Date(it.time) }), {});
  const others = {
    "line protocol": () =>
      entryOf("line protocol", lineOf, {
        ...{ INPUT_FORMAT: "line-protocol", GROUP_BY: "tags.stream_id" },
        AGGREGATES: "count_distinct(fields.user_id) as viewers, sum(fields.bytes) as bytes",
      }),
    Avro: () =>
      entryOf("Avro", (it) => avroType.toBuffer(it), {
        INPUT_FORMAT: "avro",
        SCHEMA_FILE: schemaFile("playback.avsc", JSON.stringify(AVRO)),
      }),
    Protobuf: () =>
      entryOf("Protobuf", (it) => Buffer.from(protoType.encode(it).finish()), {
        INPUT_FORMAT: "protobuf",
        SCHEMA_FILE: schemaFile("playback.proto", PROTO),
      }),
  };
  for (const [name, entry] of Object.entries(others)) {
    yield { title: `One query in ${name}`, entries: [await entry(), json] };
  }
};
