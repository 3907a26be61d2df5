import { type Path, pick, type Value } from "../../base/event.js";
import { editDistance } from "../../base/edit-distance.js";
import { foldName } from "../text/names.js";

const CANDIDATES_MAX = 10_000;
const CANDIDATE_STEPS_MAX = 12;
const ELEMENTS_MAX = 3;
const NAME_CHARS_MAX = 200;

/** The path in `samples` that was most likely meant: a typo, other case, or the same name in or out of an envelope. */
export function nearestPath(path: Path, samples: readonly Value[]): Path | undefined {
  if (samples.some((sample) => pick(sample, path) !== null)) return undefined;
  let best: Path | undefined;
  let bestCost = Infinity;
  for (const candidate of pathsIn(samples)) {
    const cost = costOf(path, candidate);
    if (cost < bestCost) [best, bestCost] = [candidate, cost];
  }
  return best;
}

/** Shallow paths first, so that they win a tie. */
function pathsIn(samples: readonly Value[]): Path[] {
  const found = new Map<string, Path>();
  const queue = samples.map((value): [Path, Value] => [[], value]);
  for (const [path, value] of queue) {
    if (path.length > 0 && value !== null) found.set(JSON.stringify(path), path);
    if (typeof value !== "object" || value === null || path.length === CANDIDATE_STEPS_MAX) continue;
    const members = Array.isArray(value) ? (value as Value[]).slice(0, ELEMENTS_MAX).entries() : Object.entries(value);
    for (const [step, member] of members) if (queue.length < CANDIDATES_MAX) queue.push([[...path, step], member]);
  }
  return [...found.values()];
}

/** Infinity where the two are not alike. */
function costOf(wanted: Path, candidate: Path): number {
  const shared = Math.min(wanted.length, candidate.length);
  const envelopes = Math.abs(wanted.length - candidate.length);
  // Debezium's `before` has the same names as its `after`, and is seldom the one meant.
  const detour = envelopes + (candidate.includes("before") ? 0.5 : 0);
  const whole = typos(wanted, candidate);
  const tail = typos(wanted.slice(-shared), candidate.slice(-shared)) + detour / 4;
  const name = typos(wanted.slice(-1), candidate.slice(-1)) + 3 + detour / 4;
  return Math.min(whole, tail, name);
}

function typos(wanted: Path, candidate: Path): number {
  const [a, b] = [fold(wanted), fold(candidate)];
  const allowed = Math.min(
    3,
    Math.floor(Math.max(fold(wanted.slice(-1)).length, fold(candidate.slice(-1)).length) / 3),
  );
  const distance = Math.abs(a.length - b.length) > allowed ? Infinity : editDistance(a, b);
  if (distance <= allowed) return distance;
  // `time` for `timestamp`, or `bytes` for `bytes_sent`.
  const [short, long] = a.length < b.length ? [a, b] : [b, a];
  const isPart = wanted.length === 1 && candidate.length === 1 && (long.startsWith(short) || long.endsWith(short));
  return short.length >= 4 && isPart ? 4 : Infinity;
}

function fold(path: Path): string {
  return foldName(path.join("")).slice(0, NAME_CHARS_MAX);
}
