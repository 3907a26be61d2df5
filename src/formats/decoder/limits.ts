import { Rejection } from "../../base/event.js";

/** The longest value that is decoded. Kafka's own default is one megabyte. */
export const RECORD_BYTES_MAX = 16 * 1024 * 1024;
/** How many objects and arrays may lie one inside the other. */
export const DEPTH_MAX = 256;
/** The longest integer that is kept exact. Reading one takes more than linear time. */
export const INTEGER_DIGITS_MAX = 1000;

export const TOO_LARGE = new Rejection(
  "limit",
  `the record is larger than the limit of ${RECORD_BYTES_MAX / 2 ** 20} MiB; send its events in smaller records`,
);
export const TOO_DEEP = new Rejection("limit", `the event is nested more than ${DEPTH_MAX} levels deep; flatten it`);
export const TOO_MANY_DIGITS = new Rejection(
  "limit",
  `the event holds an integer of more than ${INTEGER_DIGITS_MAX} digits; send it as text`,
);

/** A zero byte and a schema's id, which a registry's serializer puts before a key or a value. */
export const CONFLUENT_HEADER_BYTES = 5;
