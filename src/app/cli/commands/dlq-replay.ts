import { HaltError } from "../../../base/errors.js";
import { rowAt } from "../../../base/event.js";
import { formatCount } from "../../../base/format.js";
import type { Settings } from "../../../config/settings.js";
import { chunksOf, fileChunks } from "../../../connectors/input/file.js";
import { journalOf } from "../../../connectors/wiring/wiring.js";
import type { Decoder } from "../../../formats/decoder/decoder.js";
import { archivedOffers, isArchive } from "../../../operations/archive/reader.js";
import { JobView } from "../../../operations/audit/job-view.js";
import { headerToAsk, refuseLossyReplayTopic, repairMeasurementOf } from "../../../operations/control/ask.js";
import { offersIn } from "../../../operations/dead-letters/offers.js";
import { QueryNames } from "../../../operations/dead-letters/query-names.js";
import { DeadLetterReader, letterSpan } from "../../../operations/dead-letters/reader.js";
import { atMost, mostLetters } from "../../../operations/replay/bound.js";
import { withCurrentPoints, withoutVoid } from "../../../operations/replay/current-points.js";
import { examine } from "../../../operations/replay/examiner.js";
import { type Match, type Matching, matchOffers } from "../../../operations/replay/match.js";
import { ReplayBatch } from "../../../operations/replay/replay.js";
import { screenReplays } from "../../../operations/replay/screen.js";
import { withoutStrays } from "../../../operations/replay/strays.js";
import { describeDone, describeForeseen, doneOf, foreseenOf } from "../../../operations/replay/summary.js";
import { finishRecomputes } from "../../../operations/replay/unfinished-recompute.js";
import type { Definition } from "../../../query/plan/definition.js";
import { definitionIn } from "../../../runtime/checkpoint/checkpoint.js";
import type { Reading } from "../../../runtime/ports/world.js";
import { withStandIn } from "../../service/service.js";
import { harmless, print } from "../terminal/output.js";
import { FOREVER, type Invocation } from "./command.js";
import { connectJob } from "./connect-job.js";
import { letHeapGrowWhileThereIsRoom } from "./memory.js";
import { filterOf, IF_REMOVED, queryOption } from "./options.js";

export async function run(invocation: Invocation): Promise<number> {
  const { settings, options, log } = invocation;
  const [file] = invocation.operands;
  letHeapGrowWhileThereIsRoom();
  const anyQuery = filterOf(options);
  const asker = await connectJob(invocation);
  let batch: ReplayBatch | undefined;
  try {
    const isDryRun = options["dry-run"] === true;
    if (!isDryRun) await finishRecomputes(withStandIn(asker), FOREVER);
    const journal = journalOf(settings, asker.kafka);
    const lettersEnd = (await letterSpan(journal, FOREVER))?.endOffset ?? 0;
    const header = await headerToAsk(asker, FOREVER);
    const names = new QueryNames(header.queries);
    const filter = { ...anyQuery, query: queryOption(options, names, IF_REMOVED) };
    const letterReader = await DeadLetterReader.open(journal, FOREVER, { names, untilOffset: lettersEnd });
    const job = { journal, letterReader, header, filter, isArchive: file !== undefined && (await isArchive(file)) };
    let opened: Promise<JobView> | undefined;
    const view = (): Promise<JobView> => (opened ??= JobView.open(asker, FOREVER));
    const most = mostLetters(asker.reading.memory?.limitBytes);
    const matches = withCurrentPoints(withoutVoid(matchesOf(file, job, settings, most), header), header, view);
    const vetted = file === undefined || job.isArchive ? withoutStrays(matches) : matches;
    const examined = examine(vetted, readingFor(definitionIn(header.queries[0]), asker.reading), log, FOREVER);
    batch = new ReplayBatch(names);
    const screened = await screenReplays(examined, batch, {
      log,
      header,
      names,
      isDryRun,
      view,
      lookupAs: settings.enrichAs,
    });
    const refused = screened.refused.size;
    // A person's file is taken whole or not at all. Of what Weir kept, one bad letter holds up no other.
    if (refused > 0 && file !== undefined && !job.isArchive) {
      const narrowing = names.areSeveral ? " With --query, a file goes to one query alone." : "";
      throw new HaltError(`Nothing was replayed: correct or remove ${formatCount(refused, "line")}.${narrowing}`);
    }
    if (batch.tally.size > 0) await refuseLossyReplayTopic(asker, FOREVER);
    const measurement = batch.hasEvents ? await repairMeasurementOf(asker, header, FOREVER, isDryRun) : undefined;
    if (isDryRun) {
      const foreseen = foreseenOf(batch, screened);
      await print(options.json ? [JSON.stringify(foreseen)] : describeForeseen(foreseen, batch).map(harmless));
      return Number(refused > 0 || foreseen.wouldFailAgain !== undefined || foreseen.wouldNotRepair !== undefined);
    }
    const outcome = await batch.carryOut(withStandIn(asker), { lettersEnd, header }, measurement, FOREVER);
    const done = doneOf(batch, screened, outcome);
    await print(options.json ? [JSON.stringify(done)] : describeDone(done, batch, measurement).map(harmless));
    return Number(refused + done.failedAgain + done.unrepairedWindows > 0);
  } finally {
    await Promise.all([batch?.close(), asker.close()]);
  }
}

/** What a library's `decode` makes of a value only its own program can tell, so here a value is one event. */
function readingFor({ functions }: Definition, reading: Reading): Reading {
  const whole: Decoder = { decode: (record, visitor) => visitor.event(rowAt(record, 0, [])) };
  return functions?.includes("decode") ? { ...reading, openDecoder: () => Promise.resolve(whole) } : reading;
}

async function* matchesOf(
  file: string | undefined,
  job: Matching,
  settings: Settings,
  most: number,
): AsyncGenerator<Match, void> {
  if (file === undefined) {
    const { span, endOffset } = job.letterReader;
    // Counting is far quicker than checking.
    const counting = endOffset - (span?.firstOffset ?? 0) > most && atMost(job.letterReader.open(job.filter), most);
    while (counting && (await counting.next()).done !== true);
    for await (const batch of job.letterReader.batches(job.filter)) {
      for (const { letter, state } of batch) {
        if (state !== "superseded") yield state === "open" ? { place: letter.id, letter } : { id: letter.id, state };
      }
    }
  } else if (job.isArchive) {
    yield* matchOffers(atMost(archivedOffers(file, String(settings.kafkaGroupId), FOREVER), most), job, FOREVER);
  } else {
    const chunks = file === "-" ? chunksOf("stdin", () => process.stdin) : fileChunks(file);
    yield* matchOffers(
      atMost(offersIn(chunks, file === "-" ? "stdin" : file, settings.inputEncoding), most),
      job,
      FOREVER,
    );
  }
}
