/** The flights as the records of each format, with the settings that read them. */
import { readFileSync } from "node:fs";
import avsc from "avsc";
import protobuf from "protobufjs";
import type { InputFormat } from "../../src/formats/open.js";
import { type FakeRegistry, framed } from "./fake-registry.js";
import type { Options } from "./decoding.js";

export interface Flight {
  time: string;
  origin: string;
  destination: string;
  distance: number;
  delay: number;
}

export const COLUMNS = ["time", "origin", "destination", "distance", "delay"] as const;

export const flights = readFileSync(new URL("../data/flights/events.ndjson", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line) as Flight);

const AVRO = JSON.stringify({
  type: "record",
  name: "Flight",
  fields: [
    { name: "time", type: { type: "long", logicalType: "timestamp-millis" } },
    { name: "origin", type: "string" },
    { name: "destination", type: ["null", "string"] },
    { name: "distance", type: "long" },
    { name: "delay", type: "int" },
  ],
});

const PROTO = `syntax = "proto3"; import "google/protobuf/timestamp.proto";
  message Flight {
    google.protobuf.Timestamp time = 1; string origin = 2; string destination = 3; int64 distance = 4; sint32 delay = 5;
  }`;

/** `paths` has the path of each of `COLUMNS`. */
export function flightsAs(format: InputFormat, registry: FakeRegistry) {
  const options: Options = { format, csvColumns: COLUMNS, schemaRegistry: { url: registry.url } };
  const prefixes = format === "line-protocol" ? [[], ["tags"], ["tags"], ["fields"], ["fields"]] : [];
  const paths = COLUMNS.map((column, at) => [...(prefixes[at] ?? []), column]);
  const encode = encoder(format, registry);
  return { options, paths, values: flights.map((flight) => Buffer.from(encode(flight))) };
}

function encoder(format: InputFormat, registry: FakeRegistry): (flight: Flight) => string | Buffer {
  switch (format) {
    case "json":
      return (flight) => JSON.stringify(flight);
    case "csv":
      return (flight) => COLUMNS.map((column) => flight[column]).join();
    case "line-protocol":
      return ({ time, origin, destination, distance, delay }) =>
        `flights,origin=${origin},destination=${destination} distance=${distance}i,delay=${delay} ${Date.parse(time)}000000`;
    case "avro": {
      const id = registry.register({ schema: AVRO });
      const type = avsc.Type.forSchema(JSON.parse(AVRO) as avsc.Schema);
      return (flight) => framed(id, type.toBuffer({ ...flight, time: Date.parse(flight.time) }));
    }
    case "protobuf": {
      const id = registry.register({ schema: PROTO, schemaType: "PROTOBUF" });
      const root = protobuf.Root.fromJSON(protobuf.common.get("google/protobuf/timestamp.proto") ?? {});
      const type = protobuf.parse(PROTO, root).root.lookupType("Flight");
      return (flight) =>
        framed(
          id,
          Buffer.of(0),
          type.encode({ ...flight, time: { seconds: Date.parse(flight.time) / 1000 } }).finish(),
        );
    }
  }
}
