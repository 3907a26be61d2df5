import { HaltError } from "../../../base/errors.js";
import { rowAt } from "../../../base/event.js";
import { formatCount, formatNumber } from "../../../base/format.js";
import type { Settings } from "../../../config/settings.js";
import { chunksOf, fileChunks } from "../../../connectors/input/file.js";
import type { KafkaClient } from "../../../connectors/kafka/client.js";
import { connectReading, journalOf } from "../../../connectors/wiring/wiring.js";
import type { Decoder } from "../../../formats/decoder/decoder.js";
import { archivedOffers, isArchive } from "../../../operations/archive/reader.js";
import {
  type Asker,
  headerToAsk,
  refuseLossyReplayTopic,
  repairMeasurementOf,
} from "../../../operations/control/ask.js";
import { offersIn } from "../../../operations/dead-letters/offers.js";
import { DeadLetterReader } from "../../../operations/dead-letters/reader.js";
import { isVoid, withCurrentPoints } from "../../../operations/replay/current-points.js";
import { examine } from "../../../operations/replay/examiner.js";
import { type Match, type Matching, matchOffers } from "../../../operations/replay/match.js";
import { ReplayBatch, type ReplayOutcome } from "../../../operations/replay/replay.js";
import { type Foreseen, sort, type Sorted } from "../../../operations/replay/sort.js";
import type { Definition } from "../../../query/definition.js";
import { type CheckpointHeader, definitionIn } from "../../../runtime/checkpoint/checkpoint.js";
import type { Reading } from "../../../runtime/ports/world.js";
import { withStandIn } from "../../service/service.js";
import { harmless, print } from "../terminal/output.js";
import { FOREVER, type Invocation } from "./command.js";
import { filterOf } from "./dlq.js";

export async function run({ settings, operands: [file], options, log }: Invocation): Promise<number> {
  const filter = filterOf(options);
  const reading = await connectReading({
    settings,
    log,
    report: (it) => it.kind === "notice" && log.warn({}, it.message),
  });
  const asker: Asker = { settings, log, kafka: reading.kafka as KafkaClient };
  const batch = new ReplayBatch();
  try {
    const journal = journalOf(settings, asker.kafka);
    const letterReader = await DeadLetterReader.open(journal, FOREVER);
    const header = await headerToAsk(asker, FOREVER);
    const job = { journal, letterReader, header, filter, isArchive: file !== undefined && (await isArchive(file)) };
    const offered = withoutVoid(matchesOf(file, job, settings), header);
    const matches = withCurrentPoints(offered, { ...asker, reading }, header, FOREVER);
    const examined = examine(matches, readingFor(definitionIn(header), reading), log, FOREVER);
    const isDryRun = options["dry-run"] === true;
    const { sorted, foreseen } = await sort(examined, batch, { ...asker, reading, header, isDryRun }, FOREVER);
    // A person's file is taken whole or not at all. Of what Weir kept, one bad letter holds up no other.
    if (sorted.refused > 0 && file !== undefined && !job.isArchive) {
      throw new HaltError(`Nothing was replayed: correct or remove ${formatCount(sorted.refused, "line")}.`);
    }
    if (batch.size > 0) await refuseLossyReplayTopic(asker, FOREVER);
    const measurement = batch.hasEvents ? await repairMeasurementOf(settings, FOREVER, { log, isDryRun }) : undefined;
    if (isDryRun) {
      const wouldReplay = batch.size - (foreseen.wouldFailAgain ?? 0);
      const json = JSON.stringify({ wouldReplay, ...foreseen, ...sorted });
      await print(options.json ? [json] : describeForeseen(wouldReplay, foreseen, sorted));
      return Number(sorted.refused > 0 || wouldReplay < batch.size || foreseen.wouldNotRepair !== undefined);
    }
    const outcome = await batch.carryOut(
      withStandIn(asker),
      { lettersEnd: letterReader.endOffset, header },
      measurement,
      FOREVER,
    );
    await print(
      options.json ? [JSON.stringify({ ...outcome, ...sorted })] : describe(outcome, sorted, batch, measurement),
    );
    return Number(sorted.refused + outcome.failedAgain + outcome.unrepairedWindows > 0);
  } finally {
    await Promise.all([batch.close(), reading.close()]);
  }
}

/** What a library's `decode` makes of a value only its own program can tell, so here a value is one event. */
function readingFor({ functions }: Definition, reading: Reading): Reading {
  const whole: Decoder = { decode: (record, visitor) => visitor.event(rowAt(record, 0, [])) };
  return functions?.includes("decode") ? { ...reading, openDecoder: () => Promise.resolve(whole) } : reading;
}

async function* matchesOf(file: string | undefined, job: Matching, settings: Settings): AsyncGenerator<Match, void> {
  if (file === undefined) {
    for await (const { letter, state } of job.letterReader.all(job.filter)) {
      if (state !== "superseded") yield state === "open" ? { place: letter.id, letter } : "already replayed";
    }
  } else if (job.isArchive) {
    yield* matchOffers(archivedOffers(file, String(settings.kafkaGroupId), FOREVER), job, FOREVER);
  } else {
    const chunks = file === "-" ? chunksOf("stdin", () => process.stdin) : fileChunks(file);
    yield* matchOffers(offersIn(chunks, file === "-" ? "stdin" : file, settings.inputEncoding), job, FOREVER);
  }
}

/** A reset has computed these again, so a replay would count an event twice, or bring an old point back. */
async function* withoutVoid(all: AsyncIterable<Match>, header: CheckpointHeader): AsyncGenerator<Match, void> {
  for await (const match of all) {
    yield typeof match !== "string" && "letter" in match && isVoid(match.letter, header) ? "already replayed" : match;
  }
}

function describeSorted({ alreadyReplayed, refused }: Sorted): string[] {
  return [
    ...(alreadyReplayed > 0 ? [`Already replayed, and left alone: ${formatNumber(alreadyReplayed)}.`] : []),
    ...(refused > 0 ? [`Cannot be replayed as they are: ${formatNumber(refused)}. Export and correct them.`] : []),
  ];
}

function describeForeseen(wouldReplay: number, foreseen: Foreseen, sorted: Sorted): string[] {
  const { wouldRedefine, wouldFailAgain, failures = [], wouldNotRepair } = foreseen;
  const lines = [
    [`Would replay ${formatCount(wouldReplay, "dead letter")}.`, ...describeSorted(sorted)].join(" "),
    wouldRedefine !== undefined && `Would repair ${formatCount(wouldRedefine, "closed window")} by today's definition.`,
    wouldNotRepair !== undefined && `Would give a repair up. ${wouldNotRepair}`,
    wouldFailAgain !== undefined && `Would fail again: ${formatNumber(wouldFailAgain)}.`,
    ...failures.map(({ id, reason, message }) => `  ${id} (${reason}): ${message}`),
  ];
  return lines.filter((line) => line !== false).map(harmless);
}

function describe(
  outcome: ReplayOutcome,
  sorted: Sorted,
  { redefined }: ReplayBatch,
  measurement: string | undefined,
): string[] {
  const { takenIn, repairedWindows, unrepairedWindows, failedAgain, failures } = outcome;
  const into = measurement === undefined ? "" : `, into measurement ${measurement}`;
  const lines = [
    takenIn + failedAgain === 0 ? "Nothing to replay." : `Took in ${formatCount(takenIn, "dead letter")}.`,
    repairedWindows > 0 && `Repaired ${formatCount(repairedWindows, "closed window")}${into}.`,
    redefined.length > 0 &&
      `Today's definition holds for ${formatCount(redefined.length, "closed window")} from now on.`,
    unrepairedWindows > 0 &&
      `Could not repair ${formatCount(unrepairedWindows, "window")}. The job's log says why; ` +
        "once that is mended, run `weir audit --repair`.",
    ...describeSorted(sorted),
    failedAgain > 0 && `Failed again, and open once more: ${formatNumber(failedAgain)}.`,
    ...failures.map(({ id, reason, message }) => `  ${id} (${reason}): ${message}`),
    failedAgain > failures.length && "  `weir dlq list` shows the rest.",
  ];
  return lines.filter((line) => line !== false).map(harmless);
}
