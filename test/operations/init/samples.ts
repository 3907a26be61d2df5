// Events as well-known producers write them, each with the readings that a right job takes from them.
import type { Reading } from "./expected.js";

const range = (count: number) => Array.from({ length: count }, (_, at) => at);

/** Four minutes of Telegraf on two hosts, every ten seconds. */
export function metrics(startMs: number) {
  const objects = range(96).map((at) => {
    const common = { tags: { host: `web ${at % 2}` }, timestamp: startMs / 1000 + (at >> 2) * 10 };
    return at % 4 < 2
      ? { ...common, name: "cpu", tags: { ...common.tags, cpu: "cpu-total" }, fields: { usage_idle: 90 - at / 4 } }
      : { ...common, name: "system", fields: { load1: at / 8, n_cpus: 4, uptime_format: "1 day, 2:03" } };
  });
  const lines = objects.map(({ name, tags, fields, timestamp }) => {
    const tagSet = Object.entries(tags).map(([key, value]) => `${key}=${value.replace(" ", "\\ ")}`);
    const fieldSet = Object.entries(fields).map(
      ([key, it]) => `${key}=${JSON.stringify(it)}${key === "n_cpus" ? "i" : ""}`,
    );
    return `${name},${tagSet.join()} ${fieldSet.join()} ${timestamp}000000000`;
  });
  const readings: Reading[] = objects.map(({ name, tags, fields, timestamp }) => ({
    ...{ measurement: `${name}_1m`, timeMs: timestamp * 1000, tags },
    levels: Object.fromEntries(Object.entries(fields).filter(([, it]) => typeof it === "number")),
  }));
  return { objects, lines, readings };
}

const ROW_SCHEMA = {
  type: "struct",
  fields: [
    { type: "int32", field: "id" },
    { type: "int32", field: "customer_id" },
    { type: "string", field: "status" },
    { type: "int32", field: "quantity" },
    { type: "bytes", name: "org.apache.kafka.connect.data.Decimal", parameters: { scale: "2" }, field: "amount" },
    { type: "int64", name: "io.debezium.time.MicroTimestamp", field: "created_at" },
    { type: "int64", name: "io.debezium.time.MicroTimestamp", field: "updated_at" },
  ],
};

/** A snapshot of 100 orders, and then 200 inserts. Every third of those is updated and every tenth deleted. */
export function changes(startMs: number, measurement: string) {
  const centsOf = (id: number) => 500 + ((id * 37) % 9000);
  const rows = range(300).map((id) => ({
    ...{ id, customer_id: 1000 + (id % 17), status: ["new", "held"][id % 2]!, quantity: 1 + (id % 4) },
    amount: Buffer.of(centsOf(id) >> 8, centsOf(id) & 255).toString("base64"),
    ...{ created_at: (startMs + id * 1000) * 1000, updated_at: (startMs + id * 1000) * 1000 },
  }));
  type Row = (typeof rows)[number];
  const change = (op: string, before: Row | null, after: Row | null, timeMs: number) => ({
    ...{ before, after, op, ts_ms: timeMs + 40, transaction: null },
    source: {
      connector: "postgresql",
      ts_ms: timeMs,
      snapshot: String(op === "r"),
      table: "orders",
      lsn: timeMs % 1e7,
    },
  });
  const payloads = rows.flatMap((row, id) => {
    const nowMs = startMs + Math.max(id, 100) * 1000 + 5;
    if (id < 100) return [change("r", null, row, nowMs)];
    const old = rows[id - 100]!;
    return [
      change("c", null, row, nowMs),
      ...(id % 3 === 0 ? [change("u", old, { ...old, status: "paid", updated_at: nowMs * 1000 }, nowMs)] : []),
      ...(id % 10 === 0 ? [change("d", old, null, nowMs)] : []),
    ];
  });
  const schema = { type: "struct", fields: ["before", "after"].map((field) => ({ ...ROW_SCHEMA, field })) };
  const readings = rows.map(({ id, customer_id, status, quantity, created_at }) => ({
    ...{ measurement, timeMs: created_at / 1000, tags: { status } },
    ...{ amounts: { quantity, amount: centsOf(id) / 100 }, ids: { customer_id } },
  }));
  return { payloads, enveloped: payloads.map((payload) => ({ schema, payload })), readings };
}

/** A day of three meters as a German spreadsheet saves it: sorted by meter, and in winter time. */
export function meterTable(startMs: number, measurement: string) {
  const readings = range(3 * 96).map((at) => ({
    ...{ measurement, timeMs: startMs + (at % 96) * 900_000, tags: { Zähler_Nr: `00${Math.floor(at / 96) + 7}` } },
    ...{ amounts: { Verbrauch_kWh: 990 + at / 4 }, levels: { Temperatur_C: (at % 20) / 2 - 3 } },
  }));
  const rows = readings.map(({ timeMs, tags, amounts, levels }) => {
    const [year, month, day, hour, minute] = new Date(timeMs + 3_600_000).toISOString().split(/\D/);
    const numbers = [amounts.Verbrauch_kWh, levels.Temperatur_C].map((it) => it.toLocaleString("de-DE"));
    return [`${day}.${month}.${year}`, `${hour}:${minute}`, tags.Zähler_Nr, ...numbers].join(";");
  });
  return { lines: ["Datum;Uhrzeit;Zähler-Nr.;Verbrauch (kWh);Temperatur °C", ...rows], readings };
}
