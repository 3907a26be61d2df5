import { ConfigError, type ConfigFault } from "../../../base/errors.js";
import { type InfluxTarget, targetFaults, type TargetNames } from "../../../connectors/influx/target.js";
import { influxTransport } from "../../../connectors/influx/transport.js";
import { DAY_MS } from "../../../formats/time/calendar.js";
import type { InfluxSink as BuiltSink, InfluxSinkBuilder, InfluxSinkSnapshot } from "./influx-sink.js";
import { type LibraryOptions, LibrarySink } from "./library-sink.js";
import { snapshotFault } from "./snapshot.js";

/** What the caller gave. JavaScript callers may give anything. */
type Given = Record<string, unknown>;

const OPTION_NAMES: TargetNames = {
  url: "url",
  token: "token",
  org: "org",
  bucket: "bucket",
  database: "database",
  retentionPolicy: "retentionPolicy",
  username: "credentials",
  password: "credentials",
  ca: "ca",
};

const WRITE_TIMEOUT_MS = 30_000;
const NUMBERS = {
  batchSize: { usual: 5000, max: 1_000_000 },
  batchFreqMs: { usual: 1000, max: DAY_MS },
  retryFreqMs: { usual: 500, max: DAY_MS },
  retryMaxMs: { usual: 30_000, max: DAY_MS },
  maxBufferedPoints: { usual: 500_000, max: 100_000_000 },
};
type Numbers = Record<keyof typeof NUMBERS, number>;

// One name is both the type of a sink and the way to build one.
export type InfluxSink = BuiltSink;
export const InfluxSink: { builder(): InfluxSinkBuilder } = { builder: newBuilder };

function newBuilder(): InfluxSinkBuilder {
  const given: Given = {};
  const set = (options: Given): InfluxSinkBuilder => {
    Object.assign(given, options);
    return builder;
  };
  const builder: InfluxSinkBuilder = {
    descriptorId: (descriptorId) => set({ descriptorId }),
    url: (url) => set({ url }),
    credentials: (username, password) => set({ username, password }),
    token: (token) => set({ token }),
    org: (org) => set({ org }),
    bucket: (bucket) => set({ bucket }),
    database: (database) => set({ database }),
    retentionPolicy: (retentionPolicy) => set({ retentionPolicy }),
    ca: (ca) => set({ ca }),
    batchSize: (batchSize) => set({ batchSize }),
    batchFreqMs: (batchFreqMs) => set({ batchFreqMs }),
    retryFreqMs: (retryFreqMs) => set({ retryFreqMs }),
    retryMaxMs: (retryMaxMs) => set({ retryMaxMs }),
    maxBufferedPoints: (maxBufferedPoints) => set({ maxBufferedPoints }),
    onRefused: (onRefused) => set({ onRefused }),
    restore: (restore) => set({ restore }),
    build: () => build(given),
  };
  return builder;
}

function build(given: Given): InfluxSink {
  const { descriptorId, onRefused, restore } = given;
  const faults: ConfigFault[] = [];
  if (typeof descriptorId !== "string" || descriptorId === "") {
    faults.push({ setting: "descriptorId", message: 'is missing; give the sink a name, such as "sums"' });
  }
  const target = readTarget(given, faults);
  const numbers = readNumbers(given, faults);
  if (onRefused !== undefined && typeof onRefused !== "function") {
    faults.push({ setting: "onRefused", message: "is not a function; give one that takes a line and a reason" });
  }
  const unfit = restore === undefined ? undefined : snapshotFault(restore, descriptorId);
  if (unfit) faults.push({ setting: "restore", message: unfit });
  if (faults.length > 0) throw new ConfigError(faults);

  const options = { ...numbers, writeTimeoutMs: WRITE_TIMEOUT_MS, descriptorId, onRefused } as LibraryOptions;
  return new LibrarySink(influxTransport(target), options, (restore as InfluxSinkSnapshot | undefined)?.lines ?? []);
}

function readTarget(given: Given, faults: ConfigFault[]): InfluxTarget {
  const target: Record<string, string> & InfluxTarget = { url: "" };
  const notText = new Set<string>();
  for (const [part, setting] of Object.entries(OPTION_NAMES)) {
    const value = given[part];
    if (typeof value === "string") target[part] = value;
    else if (value !== undefined) notText.add(setting);
  }
  for (const setting of notText) faults.push({ setting, message: "is not text; give a string" });
  faults.push(...targetFaults(target, OPTION_NAMES).filter(({ setting }) => !notText.has(setting)));
  return target;
}

function readNumbers(given: Given, faults: ConfigFault[]): Numbers {
  const entries = Object.entries(NUMBERS).map(([setting, { usual, max }]) => {
    const value = given[setting] ?? usual;
    if (typeof value === "number" && Number.isInteger(value) && value >= 1 && value <= max) return [setting, value];
    const shown = typeof value === "number" ? value : `of type ${typeof value}`;
    faults.push({ setting, message: `is ${shown}; give a whole number from 1 to ${max}` });
    return [setting, Number.NaN];
  });
  const numbers = Object.fromEntries(entries) as Numbers;
  if (given.retryMaxMs !== undefined && numbers.retryMaxMs < numbers.retryFreqMs) {
    faults.push({ setting: "retryMaxMs", message: `is below retryFreqMs; give at least ${numbers.retryFreqMs}` });
  }
  return numbers;
}
