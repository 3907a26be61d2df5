import type { JobSettings } from "../../config/settings.js";
import type { ConfigFault } from "../../base/errors.js";
import type { Reading } from "../../runtime/ports/world.js";
import { silentLog } from "../../base/log.js";
import { FunctionDecoder, userDecoder, WHOLE } from "./function-decoder.js";
import { lookupPlan } from "./function-lookup.js";
import type { JobOptions } from "./job.js";
import { eitherFault, notFunctions, settingsWith } from "./options.js";
import type { ServiceOptions } from "../service/background-services.js";

/** Throws one `ConfigError` with every fault. */
export function serviceOptionsOf<Decoded, Event, Result>(
  options: JobOptions<Decoded, Event, Result>,
): Omit<ServiceOptions, "mode"> {
  const { input, decode, transform, lookup, logger: log = silentLog, ...given } = options;
  const needs = { kafka: input === undefined ? "topics" : undefined, influx: true, definition: true } as const;
  const settings = settingsWith(optionFaults(options), given satisfies JobSettings, needs);
  const functions = Object.entries({ decode, transform, lookup }).flatMap(([name, it]) => (it ? [name] : []));
  if (functions.length === 0) return { settings, input, log };

  const wrap: ServiceOptions["wrap"] = (reading: Reading) => ({
    lookup: lookup ? lookupPlan(lookup) : reading.lookup,
    async openDecoder(paths, context) {
      const first = decode
        ? userDecoder(decode)
        : await reading.openDecoder(WHOLE, { ...context, leavesTextInPlace: false, typed: [] });
      return new FunctionDecoder(first, transform, paths);
    },
  });
  // This format cuts a file or a stream into plain lines, which is what `decode` gets.
  const inputFormat = decode ? "line-protocol" : settings.inputFormat;
  return { settings: { ...settings, inputFormat, functions: functions.join(", ") }, input, log, wrap };
}

function optionFaults<Decoded, Event, Result>(options: JobOptions<Decoded, Event, Result>): ConfigFault[] {
  const { input, decode, transform, lookup, logger } = options;
  const members = (name: string, holder: unknown, ...keys: string[]): object => {
    if (holder === undefined) return {};
    return Object.fromEntries(keys.map((key) => [`${name}.${key}`, (Object(holder) as Record<string, unknown>)[key]]));
  };
  const isInput = input === undefined || (typeof input === "string" && input !== "");
  return [
    ...(isInput ? [] : [{ setting: "input", message: 'is not a file, "-" or tcp://HOST:PORT; for Kafka, give none' }]),
    ...notFunctions(
      { decode, transform, ...members("lookup", lookup, "retryResult", "retryError") },
      { ...members("lookup", lookup, "key", "find"), ...members("logger", logger, "debug", "info", "warn", "error") },
    ),
    ...eitherFault("decode", decode, "inputFormat", options.inputFormat),
    ...eitherFault("lookup", lookup, "enrichUrl", options.enrichUrl),
  ];
}
