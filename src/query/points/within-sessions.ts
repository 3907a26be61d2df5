/** A session stands alone: its counters and held values run from its first event to its last. */
import type { Column, ColumnValues } from "../aggregates/column.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import type { TableLayout } from "../aggregates/table.js";
import { NOTHING_CARRIED, timelineOf, valuesOf } from "../aggregates/time-reading.js";
import type { TimeSpanColumn } from "../aggregates/time-span.js";

export function withinSessions(layout: TableLayout, staleAfterMs: number): TableLayout {
  const aggregates = layout.columns.map((kind) => AGGREGATE_KINDS[kind].overTime);
  if (aggregates.every((aggregate) => aggregate === undefined)) return layout;
  // That of all a group's events. One with a filter is sorted after it.
  const timesAt = layout.columns.indexOf("duration");
  return {
    columns: layout.columns,
    fields(columns, group) {
      const times = columns[timesAt] as TimeSpanColumn;
      const span = { startMs: times.firstMs(group), endMs: times.lastMs(group), nextStartMs: Infinity, staleAfterMs };
      const values = columns.map((column, at): ColumnValues => {
        const reading = aggregates[at]?.begin(NOTHING_CARRIED, span);
        reading?.read(timelineOf(column as Column, group));
        return reading ? valuesOf(reading, span) : column;
      });
      return layout.fields(values, group);
    },
  };
}
