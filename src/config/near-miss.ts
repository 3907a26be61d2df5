/** Finds the setting that a name was probably meant to be. */
import { editDistance } from "../base/edit-distance.js";

/** What other programs call the same things. */
const ALIASES = new Map([
  ["KAFKA_BOOTSTRAP_SERVERS", "KAFKA_BROKERS"],
  ["BOOTSTRAP_SERVERS", "KAFKA_BROKERS"],
  ["KAFKA_GROUP", "KAFKA_GROUP_ID"],
  ["KAFKA_CONSUMER_GROUP", "KAFKA_GROUP_ID"],
  ["KAFKA_USERNAME", "KAFKA_SASL_USERNAME"],
  ["KAFKA_PASSWORD", "KAFKA_SASL_PASSWORD"],
  ["INFLUX_HOST", "INFLUX_URL"],
  ["INFLUX_DB", "INFLUX_DATABASE"],
  ["INFLUX_USER", "INFLUX_USERNAME"],
]);

/** Names of other programs that happen to lie close to one of Weir's. Kubernetes sets one `_PORT` per service. */
const FOREIGN =
  /^(?:HTTPS_|(?:KAFKA|INFLUX)\w*_PORT$|KAFKA_BROKER_ID$|INFLUX_ORG_ID$|INFLUX_BUCKET_ID$|WINDOWID$|TAG$)/;

/** Takes a variable's, a flag's or an option's spelling, and gives one of `known` or nothing. */
export function nearestName(name: string, known: readonly string[]): string | undefined {
  const spelt = name
    .replace(/([a-z])([A-Z])/g, "$1_$2")
    .replace(/[-.]/g, "_")
    .toUpperCase()
    .replace(/^WEIR_/, "");
  if (FOREIGN.test(spelt)) return undefined;
  const variants = [spelt, ALIASES.get(spelt), `${spelt}_MS`, spelt.replace(/_(?:MS|SECONDS|FILE|PATH)$/, "")];
  const exact = variants.find((variant) => variant !== undefined && known.includes(variant));
  if (exact !== undefined) return exact;
  for (let edits = 1; edits <= (spelt.length >= 10 ? 2 : 1); edits++) {
    const near = known.find((it) => Math.abs(it.length - spelt.length) <= edits && editDistance(spelt, it) <= edits);
    if (near !== undefined) return near;
  }
  return undefined;
}
