/** Explains the points that readers pick in the page's charts. Each takes a reading of its window, so one at a time. */
import { within } from "../../../base/deadline.js";
import { isAbort, isOwnError } from "../../../base/errors.js";
import { formatSpan } from "../../../base/format.js";
import type { PointQuestion } from "../../../operations/explain/explain.js";
import type { ExplanationText } from "../../../operations/explain/words.js";
import type { ServiceContext } from "../../service/background-services.js";

const ANSWERS_MAX = 8;
const LIMIT_MS = 120_000;

export interface ChartQuestion extends Pick<PointQuestion, "atMs" | "tags"> {
  readonly query: string;
}

export type ChartAnswer =
  | { readonly kind: "working" }
  | { readonly kind: "refused"; readonly message: string }
  | { readonly kind: "explained"; readonly text: ExplanationText };

type Explain = (question: ChartQuestion, signal: AbortSignal) => Promise<ExplanationText>;

const BUSY: ChartAnswer = {
  kind: "refused",
  message: "Another point is being explained. This one is next if you wait.",
};
const GONE: ChartAnswer = {
  kind: "refused",
  message: "That point is no longer in the chart. `weir explain` takes any point.",
};

export class Explainer {
  readonly #explain: Explain;
  /** By the reader's choice, oldest first. The page asks again every second. */
  readonly #answers = new Map<string, ChartAnswer>();
  readonly #closing = new AbortController();
  #work: Promise<void> | undefined;

  constructor(explain: Explain) {
    this.#explain = explain;
  }

  /** It never waits, and queues nothing. */
  answer(choice: string, question: ChartQuestion | undefined): ChartAnswer {
    const known = this.#answers.get(choice);
    if (known !== undefined) return known;
    if (question === undefined) return GONE;
    if (this.#work !== undefined) return BUSY;
    if (this.#answers.size === ANSWERS_MAX) this.#answers.delete(this.#answers.keys().next().value as string);
    this.#answers.set(choice, { kind: "working" });
    this.#work = this.#find(question).then((answer) => {
      this.#answers.set(choice, answer);
      this.#work = undefined;
    });
    return { kind: "working" };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#work;
  }

  async #find(question: ChartQuestion): Promise<ChartAnswer> {
    const { signal } = this.#closing;
    try {
      const text = await within(LIMIT_MS, signal, (own) => this.#explain(question, own));
      if (text !== undefined) return { kind: "explained", text };
      return { kind: "refused", message: `It took over ${formatSpan(LIMIT_MS)}. \`weir explain\` has no such limit.` };
    } catch (error) {
      if (isAbort(error, signal)) return { kind: "refused", message: "This replica is stopping." };
      if (!isOwnError(error)) throw error;
      return { kind: "refused", message: error.message };
    }
  }
}

/** Only a job that reads Kafka has one. */
export function explainerOf({ world, options: { settings } }: ServiceContext): Explainer | undefined {
  const { kafka } = world;
  if (kafka === undefined) return undefined;
  return new Explainer(async ({ query, ...point }, signal) => {
    const { JobView } = await import("../../../operations/audit/job-view.js");
    const { explain } = await import("../../../operations/explain/explain.js");
    const { textOf } = await import("../../../operations/explain/words.js");
    const view = await JobView.open({ settings, kafka, reading: world }, signal, () => ({
      fromMs: point.atMs,
      toMs: point.atMs + 1,
    }));
    return textOf(await explain(view, view.query(query), { ...point, listsEvents: false }));
  });
}
