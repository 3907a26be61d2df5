/** The files that a registry has built in, and so does not list among a schema's references. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

/** protobufjs has these as files, and the more common ones of `google/protobuf` in `protobuf.common`. */
const IN_LIBRARY = /^google\/protobuf\/(?:api|descriptor|source_context|type)\.proto$/;

/** A message whose fields are numbered from 1 in the order given. */
function message(name: string, fields: string, more = ""): string {
  const numbered = fields.split(", ").map((field, at) => `${field} = ${at + 1};`);
  return `message ${name} { ${numbered.join(" ")} ${more} }`;
}

/** An enum whose values are numbered from 0 in the order given. */
function enumeration(name: string, values: string): string {
  const numbered = values.split(" ").map((value, at) => `${value} = ${at};`);
  return `enum ${name} { ${numbered.join(" ")} }`;
}

const importing = (name: string): string => `import "google/protobuf/${name}.proto";`;

const SHAPES = new Map<string, string>(
  Object.entries({
    "confluent/type/decimal": message("Decimal", "bytes value, uint32 precision, int32 scale"),
    "confluent/type/variant": message("Variant", "bytes metadata, bytes value"),
    "google/type/calendar_period": enumeration(
      "CalendarPeriod",
      "CALENDAR_PERIOD_UNSPECIFIED DAY WEEK FORTNIGHT MONTH QUARTER HALF YEAR",
    ),
    "google/type/color":
      importing("wrappers") + message("Color", "float red, float green, float blue, google.protobuf.FloatValue alpha"),
    "google/type/date": message("Date", "int32 year, int32 month, int32 day"),
    "google/type/datetime":
      importing("duration") +
      message("TimeZone", "string id, string version") +
      message(
        "DateTime",
        "int32 year, int32 month, int32 day, int32 hours, int32 minutes, int32 seconds, int32 nanos",
        "oneof time_offset { google.protobuf.Duration utc_offset = 8; TimeZone time_zone = 9; }",
      ),
    "google/type/dayofweek": enumeration(
      "DayOfWeek",
      "DAY_OF_WEEK_UNSPECIFIED MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY",
    ),
    "google/type/decimal": message("Decimal", "string value"),
    "google/type/expr": message("Expr", "string expression, string title, string description, string location"),
    "google/type/fraction": message("Fraction", "int64 numerator, int64 denominator"),
    "google/type/interval":
      importing("timestamp") +
      message("Interval", "google.protobuf.Timestamp start_time, google.protobuf.Timestamp end_time"),
    "google/type/latlng": message("LatLng", "double latitude, double longitude"),
    "google/type/money": message("Money", "string currency_code, int64 units, int32 nanos"),
    "google/type/month": enumeration(
      "Month",
      "MONTH_UNSPECIFIED JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER",
    ),
    "google/type/phone_number": `message PhoneNumber { ${message("ShortCode", "string region_code, string number")}
      oneof kind { string e164_number = 1; ShortCode short_code = 2; } string extension = 3; }`,
    "google/type/postal_address": message(
      "PostalAddress",
      "int32 revision, string region_code, string language_code, string postal_code, string sorting_code, " +
        "string administrative_area, string locality, string sublocality, repeated string address_lines, " +
        "repeated string recipients, string organization",
    ),
    "google/type/quaternion": message("Quaternion", "double x, double y, double z, double w"),
    "google/type/timeofday": message("TimeOfDay", "int32 hours, int32 minutes, int32 seconds, int32 nanos"),
  }).map(([path, shape]) => [`${path}.proto`, `syntax = "proto3"; package ${path.split("/", 2).join(".")}; ${shape}`]),
);

/** `confluent/meta.proto` is left out: it has options alone, which no record holds. */
export function builtInSource(name: string): string | undefined {
  if (!IN_LIBRARY.test(name)) return SHAPES.get(name);
  return readFileSync(createRequire(import.meta.url).resolve(`protobufjs/${name}`), "utf8");
}
