import { archivedOffers, isArchive } from "../../archive/reader.js";
import { type CheckpointHeader, definitionIn } from "../../checkpoint/checkpoint.js";
import { isVoid, withCurrentPoints } from "../../dead-letters/current-points.js";
import { Examiner } from "../../dead-letters/examiner.js";
import { type Match, type Matching, matchOffers } from "../../dead-letters/match.js";
import { offersIn } from "../../dead-letters/offers.js";
import { type Outcome, ReplayBatch } from "../../dead-letters/replay.js";
import { Shelf } from "../../dead-letters/shelf.js";
import type { Decoder } from "../../decode/decoder.js";
import { HaltError } from "../../errors.js";
import { formatCount, formatNumber } from "../../format.js";
import { chunksOf, fileChunks } from "../../input/file.js";
import type { Reading } from "../../job/world.js";
import type { KafkaClient } from "../../kafka/client.js";
import type { Definition } from "../../query/definition.js";
import { type Asker, headerToAsk, repairMeasurementOf } from "../../service/ask.js";
import { connectReading, journalOf } from "../../service/wiring.js";
import { rowAt } from "../../window/tally.js";
import { FOREVER, type Invocation } from "../command.js";
import { harmless, print } from "../output.js";
import { filterOf } from "./dlq.js";

const FAULTS_SHOWN = 20;

interface Sorted {
  readonly alreadyReplayed: number;
  /** Those that cannot be replayed as they are. They stay open. */
  readonly refused: number;
}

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
    const shelf = await Shelf.open(journal, FOREVER);
    const header = await headerToAsk(asker, FOREVER);
    const job = { journal, shelf, header, filter, isArchive: file !== undefined && (await isArchive(file)) };
    const offered = withoutVoid(matchesOf(file, job, String(settings.kafkaGroupId)), header);
    const matches = withCurrentPoints(offered, { ...asker, reading }, header, FOREVER);
    const sorted = await sort(matches, batch, readingFor(definitionIn(header), reading), asker);
    // A person's file is taken whole or not at all. Of what Weir kept, one bad letter holds up no other.
    if (sorted.refused > 0 && file !== undefined && !job.isArchive) {
      throw new HaltError(`Nothing was replayed: correct or remove ${formatCount(sorted.refused, "line")}.`);
    }
    const measurement = batch.hasEvents ? await repairMeasurementOf(settings, FOREVER) : undefined;
    if (options["dry-run"]) {
      const line = [`Would replay ${formatCount(batch.size, "dead letter")}.`, ...describeSorted(sorted)].join(" ");
      await print([options.json ? JSON.stringify({ wouldReplay: batch.size, ...sorted }) : line]);
      return Number(sorted.refused > 0);
    }
    const outcome = await batch.carryOut(asker, { lettersEnd: shelf.endOffset, header }, measurement, FOREVER);
    await print(options.json ? [JSON.stringify({ ...outcome, ...sorted })] : describe(outcome, sorted, measurement));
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

async function* matchesOf(file: string | undefined, job: Matching, jobName: string): AsyncGenerator<Match, void> {
  if (file === undefined) {
    for await (const { letter, state } of job.shelf.all(job.filter)) {
      if (state !== "superseded") yield state === "open" ? { place: letter.id, letter } : "already replayed";
    }
  } else if (job.isArchive) {
    yield* matchOffers(archivedOffers(file, jobName, FOREVER), job, FOREVER);
  } else {
    const chunks = file === "-" ? chunksOf("stdin", () => process.stdin) : fileChunks(file);
    yield* matchOffers(offersIn(chunks, file === "-" ? "stdin" : file), job, FOREVER);
  }
}

/** A reset has computed these again, so a replay would count an event twice, or bring an old point back. */
async function* withoutVoid(all: AsyncIterable<Match>, header: CheckpointHeader): AsyncGenerator<Match, void> {
  for await (const match of all) {
    yield typeof match !== "string" && "letter" in match && isVoid(match.letter, header) ? "already replayed" : match;
  }
}

/** Puts those that are fit into the batch, and names those that are not. */
async function sort(all: AsyncIterable<Match>, batch: ReplayBatch, reading: Reading, { log }: Asker): Promise<Sorted> {
  const decoder = await reading.openDecoder([], {
    clock: reading.clock,
    problem: (problem) => problem && log.warn({}, `${problem.message} ${problem.remedy}`),
  });
  const examiner = new Examiner(reading, decoder, FOREVER);
  const sorted = { alreadyReplayed: 0, refused: 0 };
  for await (const match of all) {
    const verdict = typeof match === "string" || "fault" in match ? match : await examiner.examine(match);
    if (verdict === "already replayed") sorted.alreadyReplayed++;
    else if ("letter" in verdict) await batch.add(verdict);
    else if (++sorted.refused <= FAULTS_SHOWN) log.error({}, `${verdict.place}: ${verdict.fault}.`);
  }
  return sorted;
}

function describeSorted({ alreadyReplayed, refused }: Sorted): string[] {
  return [
    ...(alreadyReplayed > 0 ? [`Already replayed, and left alone: ${formatNumber(alreadyReplayed)}.`] : []),
    ...(refused > 0 ? [`Cannot be replayed as they are: ${formatNumber(refused)}. Export and correct them.`] : []),
  ];
}

function describe(outcome: Outcome, sorted: Sorted, measurement: string | undefined): string[] {
  const { takenIn, repairedWindows, unrepairedWindows, failedAgain, failures } = outcome;
  const into = measurement === undefined ? "" : `, into measurement ${measurement}`;
  const lines = [
    takenIn + failedAgain === 0 ? "Nothing to replay." : `Took in ${formatCount(takenIn, "dead letter")}.`,
    repairedWindows > 0 && `Repaired ${formatCount(repairedWindows, "closed window")}${into}.`,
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
