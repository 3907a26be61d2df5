import type { Link } from "./link.js";
import type { Address } from "./socket.js";

export interface Topic {
  readonly name: string;
  readonly errorCode: number;
  /** In base64url, as Kafka's tools print it. Brokers before 2.8 have none. */
  readonly id: string | undefined;
  readonly internal: boolean;
  /** By partition; none where a partition has no leader now. */
  readonly leaders: readonly (Address | undefined)[];
}

export interface Metadata {
  readonly brokers: readonly Address[];
  /** In the order of `brokers`. */
  readonly brokerIds: readonly number[];
  readonly controller: Address | undefined;
  readonly topics: readonly Topic[];
}

const METADATA = 3;
const NO_ID = Buffer.alloc(16);

/** Asks for the named topics, or with `null` for all. Unlike kafkajs's request, it learns their ids. */
export function requestMetadata(link: Link, names: readonly string[] | null): Promise<Metadata> {
  const withIds = link.supports(METADATA, 10);
  return link.send({
    apiKey: METADATA,
    version: withIds ? 10 : 7,
    flexible: withIds,
    write(writer) {
      writer.array(names, (name) => (withIds ? writer.raw(NO_ID) : writer).string(name));
      writer.int8(0); // Create no topic.
      if (withIds) writer.int8(0).int8(0); // List no authorized operations.
    },
    read(reader, throttle) {
      throttle(reader.int32());
      const brokers = new Map<number, Address>();
      reader.array(() => {
        brokers.set(reader.int32(), { host: reader.string(), port: reader.int32() });
        reader.string(); // The rack.
      });
      reader.string(); // The cluster's id.
      const controller = brokers.get(reader.int32());
      const topics = reader.array((): Topic => {
        const errorCode = reader.int16();
        const name = reader.string();
        const id = withIds ? reader.raw(NO_ID.length) : NO_ID;
        const internal = reader.int8() !== 0;
        const leaders: (Address | undefined)[] = [];
        reader.array(() => {
          reader.int16(); // A partition's error shows as a missing leader.
          const partition = reader.int32();
          leaders[partition] = brokers.get(reader.int32());
          reader.int32(); // The leader's epoch.
          for (let list = 0; list < 3; list++) reader.skipInt32Array(); // Replicas: all, in sync, offline.
        });
        if (withIds) reader.int32(); // The authorized operations.
        return { name, errorCode, id: id.equals(NO_ID) ? undefined : id.toString("base64url"), internal, leaders };
      });
      return { brokers: [...brokers.values()], brokerIds: [...brokers.keys()], controller, topics };
    },
  });
}
