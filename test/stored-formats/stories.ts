// The jobs that left the fixtures of the same names. `read` has their input in steps, each with a list for each partition.

/** InfluxDB was down throughout. With shards, no merger has read what was sent for the second step. */
export const STAGES = {
  settings: {
    QUERIES: `
      SELECT sum(v) AS total, count_distinct(u) AS users INTO running GROUP BY cumulate(1m, 4m);
      SELECT count() AS n, duration() AS seconds INTO visits GROUP BY session(50s), k;
      SELECT increase(v) AS grown, integral(v, 1s) AS area INTO meters GROUP BY time(1m), k;
      SELECT max(v) AS most INTO filled GROUP BY time(1m), u fill(previous);
      SELECT max(n) AS peak, sum(n) AS n INTO peaks FROM (SELECT count() AS n GROUP BY time(1m), k) GROUP BY time(5m);
      SELECT count() AS n INTO days GROUP BY time(1d) tz('Asia/Tokyo')`,
  },
  read: [
    [
      ["12:00:10 a 1 x", "12:01:10 a 3 w", "12:01:40 a 7 x"],
      ["12:00:20 b 10 z", "12:01:50 b 10 z"],
    ],
    [["12:02:10 a 8 x"], ["12:02:20 b 20 y"]],
  ],
};

/** InfluxDB failed after the first step. With shards, no merger has read what was sent for the third. */
export const LATENESS = {
  settings: {
    QUERIES: "SELECT sum(v) AS total INTO top GROUP BY time(1m), k ORDER BY total DESC LIMIT 1",
    ALLOWED_LATENESS: "10m",
  },
  read: [
    [
      ["12:00:10 a 2 x", "12:01:10 a 8 x", "12:02:10 a 1 x"],
      ["12:00:20 b 1 x", "12:02:20 b 2 x"],
    ],
    [[], ["12:00:30 b 4 x"]],
    [["12:00:40 b 32 x"], []],
  ],
};

/** The copy of x that it read second is the earlier one, so only the drop log tells which counted. */
export const DUPLICATES = {
  settings: {
    QUERIES: "SELECT sum(v) AS total INTO sums GROUP BY time(1m)",
    DEDUPLICATE_BY: "u",
    DEDUPLICATE_WITHIN: "10m",
  },
  read: [
    [[], ["12:00:10 a 1 x", "12:00:20 a 2 y", "12:01:10 a 8 z"]],
    [["12:00:05 a 4 x", "12:01:20 a 16 w"], []],
  ],
};

/** It read these as `SELECT count() AS n INTO sums GROUP BY time(1m), k`, was changed, and had 12:00 to 12:02 recomputed. */
export const RECOMPUTED = {
  settings: {
    QUERIES: `
      SELECT sum(v) AS total INTO sums WHERE k = 'a' GROUP BY time(1m), k;
      SELECT max(v) AS most INTO added GROUP BY time(1m)`,
  },
  read: [[["12:00:10 a 1 x", "12:00:20 b 2 x", "12:01:10 a 4 y", "12:02:10 a 8 x"]]],
};
