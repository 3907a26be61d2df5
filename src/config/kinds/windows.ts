import { timeZoneFault } from "../../formats/time/zone.js";
import { MAX_CALENDAR_MS, parseLength } from "../../query/plan/windowing.js";
import { duration, Misfit, type SettingKind, textual } from "./kinds.js";

const plain = duration(1);

/** Of weeks or months it gives the usual length. `Settings` has their unit beside it. */
export const windowLength: SettingKind<number, string | number, "Ms"> = {
  ...plain,
  parse(value) {
    const length = parseLength(value);
    if (length === undefined && !/^\d+$/.test(value)) {
      return new Misfit("is not a duration such as 500ms, 30s, 5m, 1h30m or 1d, nor 1w, 1mo or 1y");
    }
    if (length?.unit === undefined) return plain.parse(value);
    return length.ms > 0 && length.ms <= MAX_CALENDAR_MS ? length.ms : new Misfit("is not between 1ms and 10y");
  },
};

export const zone = textual("ZONE", (value) => {
  const remedy = "use a name such as Europe/Berlin or America/Chicago, UTC, or an offset such as +05:30";
  return timeZoneFault(value) === undefined ? value : new Misfit(`does not name one time zone; ${remedy}`);
});
