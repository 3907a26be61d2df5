/** What the formats need of a schema registry. */
import type { Clock } from "../../base/clock.js";
import type { Rejection, Value } from "../../base/event.js";
import type { Scan, ScannedRow } from "../decoder/scanned-row.js";
import type { SchemaId } from "./frame.js";

/** A schema's text, under the name by which others refer to it. */
export interface SchemaText {
  readonly name: string;
  readonly text: string;
}

export interface RegisteredSchema {
  /** `AVRO`, `PROTOBUF` or `JSON`. */
  readonly type: string;
  readonly text: string;
  /** All that it refers to, directly or not, each after those that it needs. */
  readonly references: readonly SchemaText[];
}

export interface SchemaRegistry {
  readonly clock: Clock;
  /**
   * Waits out an outage. `subject` lets the registry find the context in which the id counts. A rejection says what it
   * does not have.
   */
  schema(id: SchemaId, subject: string | undefined, signal: AbortSignal): Promise<RegisteredSchema | Rejection>;
}

/** Gives what stands for a value whose type is an integer. */
export type IntegerOf = (value: number | bigint) => Value;

/** A compiled schema. It reads what follows the schema's id. */
export interface BodyReader {
  (body: Buffer, integerOf?: IntegerOf): Value | Rejection;
  scanFor?: (row: ScannedRow) => Scan;
}
