import { expect } from "vitest";
import { Rejection } from "../../../src/base/event.js";
import { viewOf } from "../../../src/base/record.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { stampOf } from "../../../src/formats/line-protocol/encode.js";
import { type DecodeOptions, openDecoder } from "../../../src/formats/open.js";
import { compileQuery } from "../../../src/query/query.js";
import { eventTimeReader } from "../../../src/runtime/source/pipeline.js";

export const settingsOf = (QUERIES: string, env = {}) =>
  readSettings({ env: { TIME_FIELD: "time", QUERIES, ...env } }, { definition: true }).settings;

/** What each record gives: its lines, `-` for no point, or a rejection. With `isPlain` every event is parsed whole. */
export async function linesOf(
  sql: string,
  records: readonly (string | Buffer)[],
  options: Partial<DecodeOptions> = {},
  env = {},
  isPlain = false,
) {
  const settings = settingsOf(sql, env);
  // No scanner serves a reader of all of a line's fields.
  const query = compileQuery(definitionsOf(settings)[0], isPlain ? [["fields"]] : []);
  const { paths, needsNumber, typed } = query;
  const context = { clock: undefined as never, needsNumber, typed, leavesTextInPlace: !isPlain, problem: () => {} };
  const decoder = await openDecoder({ format: "json", ...options }, paths, context);
  const timeOf = eventTimeReader(query, settings);
  const all: string[] = [];
  const wrongTimes: string[] = [];
  const refuse = ({ reason, message }: Rejection) => void all.push(`${reason}: ${message}`);
  for (const value of records) {
    const record = { topic: "t", partition: 0, offset: 0, timestampMs: 0, key: null, headers: [] };
    decoder.decode(viewOf({ ...record, value: Buffer.from(value) }), {
      fault: (_, why) => refuse(why),
      event(row) {
        const timeMs = timeOf(row);
        const made = timeMs instanceof Rejection ? timeMs : query.lines(row, timeMs);
        if (made instanceof Rejection) return refuse(made);
        const bytes = Buffer.from(made.view.buffer, made.view.byteOffset);
        const texts = Array.from({ length: made.count }, (_, at) =>
          bytes.toString("utf8", made.startOf(at), made.startOf(at + 1)),
        );
        all.push(made.count === 0 ? "-" : texts.join("\n"));
        wrongTimes.push(...texts.filter((text) => stampOf(text) !== Math.floor(timeMs as number)));
      },
    });
  }
  expect(wrongTimes).toEqual([]);
  return all;
}
