import { formatDuration } from "../../base/duration.js";
import { formatCount } from "../../base/format.js";
import type { Log } from "../../base/log.js";
import { definitionsOf, timeDefinitionOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import type { Reading } from "../../runtime/ports/world.js";
import { eventTimeReader } from "../../runtime/source/pipeline.js";
import type { AnyOrder } from "../input/file-source.js";

/** What a file needs of the job to be read in any order. A `WINDOW_GRACE` that is given has it read as a stream. */
export function anyOrderOf(settings: Settings, reading: Reading, log: Log): AnyOrder | undefined {
  if (settings.hasWindowGrace) return undefined;
  const { windowGraceMs } = settings;
  return {
    async openTiming() {
      const definitions = definitionsOf(settings);
      // All of a job's queries read an event's time in the same way.
      const query = compileQuery(timeDefinitionOf(definitions[0]));
      const context = {
        clock: reading.clock,
        needsNumber: query.needsNumber,
        leavesTextInPlace: true,
        skims: true,
        problem: (): void => undefined,
      };
      const decoder = await reading.openDecoder(query.paths, context);
      return {
        decoder,
        timeOf: eventTimeReader(query, settings),
        rowTimes: query.rowTimes,
        windows: definitions.filter((it) => !hasNoWindow(it)),
        windowGraceMs,
      };
    },
    onDisorder(stragglers, passes) {
      if (definitionsOf(settings).every(hasNoWindow)) return;
      const behind = `${formatCount(stragglers, "event")} more than ${formatDuration(windowGraceMs)} behind an earlier line`;
      const how = passes === 1 ? "" : ` It is read in ${passes} passes.`;
      log.info(
        { stragglers, passes },
        `The file is not in time order: it has ${behind}. They count here, but on a topic they could be late.${how}`,
      );
    },
  };
}
