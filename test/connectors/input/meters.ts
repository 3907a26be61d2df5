/** Meters that are read once a minute, and the sums that a job must make of them. */
export interface Reading {
  timeMs: number;
  meter: string;
  kwh: number;
}

export const SETTINGS = { TIME_FIELD: "ts", GROUP_BY: "meter", AGGREGATES: "sum(kwh) as kwh", WINDOW_SIZE: "1m" };

export function byMeter(meters: number, minutes: number): Reading[] {
  return Array.from({ length: meters * minutes }, (_, at) => ({
    timeMs: Date.UTC(2025, 0, 1, 0, at % minutes, 5),
    meter: `m${Math.floor(at / minutes)}`,
    kwh: 1 + (at % 97),
  }));
}

export function csvOf(readings: Reading[]) {
  const rows = readings.map(({ timeMs, meter, kwh }) => `${new Date(timeMs).toISOString()},${meter},${kwh}\n`);
  return `ts,meter,kwh\n${rows.join("")}`;
}

export function pointsOf(readings: Reading[], sizeMinutes: number, slideMinutes: number, measurement = "events") {
  const slideMs = slideMinutes * 60_000;
  const sums = new Map<string, number>();
  for (const { timeMs, meter, kwh } of readings) {
    for (let startMs = timeMs - (timeMs % slideMs); startMs + sizeMinutes * 60_000 > timeMs; startMs -= slideMs) {
      const point = `${measurement},meter=${meter} kwh=? ${startMs}`;
      sums.set(point, (sums.get(point) ?? 0) + kwh);
    }
  }
  return [...sums].map(([point, sum]) => point.replace("?", String(sum))).sort();
}
