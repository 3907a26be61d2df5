import { Rejection, type Row, rowAt } from "../../base/event.js";
import { type RecordList, type SourceRecord, storeRecord, valueOf, viewOf } from "../../base/record.js";
import { GZIP_FIRST_BYTE, gunzipValue, isGzip } from "./gzip.js";
import type { Decoder, EventVisitor } from "./decoder.js";
import { encodingOf, eventInUtf8, notText, ownEncodingOf, textReader, UTF8 } from "../text/encoding.js";
import { RECORD_BYTES_MAX } from "./limits.js";
import { SliceRow } from "./row.js";
import type { EventVectors } from "./vectors.js";

/** The marks of UTF-16 begin with this byte or the next, which UTF-8 never has. */
const UTF16_MARK = 0xfe;

const LINE_END_LENGTH_MAX = "\r\n".length;

/**
 * Hands a decoder of text its records in UTF-8, and out of any gzip. An event's bytes are the original ones where those give just that event
 * again. They are in UTF-8 for one of several events, and where the original would be taken for other text in UTF-8.
 */
export class TranscodingDecoder implements Decoder {
  readonly #decoder: Decoder;
  readonly #encoding: string;
  readonly #isUtf8: boolean;

  constructor(decoder: Decoder, encoding = UTF8) {
    this.#decoder = decoder;
    this.#encoding = encoding;
    this.#isUtf8 = encoding === UTF8;
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const first = record.bytes[record.valueStart] ?? 0;
    if (this.#isUtf8 && first < UTF16_MARK && first !== GZIP_FIRST_BYTE) this.#decoder.decode(record, visitor);
    else this.#decodeFrom(encodingOf, record, visitor);
  }

  decodeAll(records: RecordList): EventVectors | undefined {
    return this.#isUtf8 ? this.#decoder.decodeAll?.(records) : undefined;
  }

  decodeStored(record: SourceRecord, visitor: EventVisitor): void {
    this.#decodeFrom(ownEncodingOf, record, visitor);
  }

  #decodeFrom(choose: typeof encodingOf, record: SourceRecord, visitor: EventVisitor): void {
    const bytes = valueOf(record) as Buffer;
    if (isGzip(bytes)) {
      const content = gunzipValue(bytes);
      if (content instanceof Rejection) return visitor.fault(new SliceRow([]).whole(record), content);
      return this.#decodeFrom(encodingOf, viewOf(storeRecord(record, content)), visitor);
    }
    const encoding = choose(bytes, this.#encoding);
    if (encoding === UTF8 || bytes.length > RECORD_BYTES_MAX) return this.#decoder.decode(record, visitor);
    const text = textReader(encoding)(bytes);
    if (text === undefined) {
      return visitor.fault(new SliceRow([]).whole(record), new Rejection("decode", `the event ${notText(encoding)}`));
    }
    const converted = Buffer.from(text);
    const originalOf = (event: Buffer): Buffer => {
      // A row of CSV or line protocol leaves out its line end.
      const leftOut = converted.length - event.length;
      if (leftOut > LINE_END_LENGTH_MAX) return event;
      const original = bytes.subarray(0, bytes.length - leftOut * (encoding.startsWith("utf-16") ? 2 : 1));
      return eventInUtf8(original, this.#encoding).equals(event) ? original : event;
    };
    const restored = (row: Row): Row => rowAt(row.record, row.index, row.values, () => originalOf(row.bytes()));
    this.#decoder.decode(viewOf(storeRecord(record, converted)), {
      event: (row) => visitor.event(restored(row)),
      fault: (row, rejection) => visitor.fault(restored(row), rejection),
    });
  }
}
