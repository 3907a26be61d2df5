import { randomUUID } from "node:crypto";
import type { Clock } from "../../base/clock.js";
import { formatCount, truncate } from "../../base/format.js";
import type { Log } from "../../base/log.js";
import { AlertSchedule, type ConditionAlert, type CountAlert, type AlertLine } from "./schedule.js";
import type { Message } from "./channel.js";
import { SendQueue } from "./send-queue.js";
import { snsChannel } from "./sns.js";
import { webhookChannel } from "./webhook.js";

export interface AlertOptions {
  readonly job: string;
  /** Read for each attempt, since it may be rotated. */
  readonly webhookUrl?: string | undefined;
  readonly snsTopic?: string | undefined;
}

/** What falls due within this time of the first goes out with it. */
const GROUP_MS = 3000;
/** With these two, a message stays below Slack's 40,000 characters. */
const ALERTS_PER_MESSAGE = 20;
const TEXT_MAX_CHARS = 800;

/** One short line, so that an event's text cannot pass for an alert of its own. */
function oneLine(text: string): string {
  const short = truncate(text, TEXT_MAX_CHARS);
  return short.replace(/[\p{Cc}\u2028\u2029]+/gu, " ").replace(/\p{Cs}/gu, "\ufffd");
}

function messageOf(job: string, alerts: readonly AlertLine[]): Message {
  const problems = alerts.filter((alert) => alert.remedy !== undefined).length;
  const recoveries = alerts.length - problems;
  const news = [problems > 0 && formatCount(problems, "problem"), recoveries > 0 && `${recoveries} recovered`];
  const lines = alerts.map(
    ({ text, remedy }) => `• ${oneLine(text)}${remedy ? `\n  What to do: ${oneLine(remedy)}` : ""}`,
  );
  return {
    id: randomUUID(),
    title: `Weir job ${oneLine(job)}: ${news.filter(Boolean).join(", ")}`,
    body: lines.join("\n"),
  };
}

/** Tells people what failed and what to do. No call waits for a channel or fails with it. With none it does nothing. */
export class Alerts {
  readonly #job: string;
  readonly #clock: Clock;
  readonly #schedule = new AlertSchedule();
  readonly #queues: readonly SendQueue[];
  #timer: { readonly dueMs: number; readonly cancel: () => void } | undefined;
  #closed: Promise<unknown> | undefined;

  constructor(options: AlertOptions, clock: Clock, log: Log) {
    const { job, webhookUrl, snsTopic } = options;
    const webhooks = webhookUrl ? [webhookChannel(() => options.webhookUrl ?? webhookUrl)] : [];
    const channels = [...webhooks, ...(snsTopic ? [snsChannel(snsTopic)] : [])];
    this.#job = job;
    this.#clock = clock;
    this.#queues = channels.map((channel) => new SendQueue(channel, clock, log));
  }

  /** Reports something that happened once, and from which there is no recovery to report. */
  tell(alert: ConditionAlert): void {
    this.#sendAt(this.#schedule.tell(alert, this.#clock.now()));
  }

  /** Says that a condition holds. It is cheap to repeat, and the newest words are the ones sent. */
  raise(key: string, alert: ConditionAlert): void {
    this.#sendAt(this.#schedule.raise(key, alert, this.#clock.now()));
  }

  /** Whether any condition of this kind holds. A key is a kind, which a space and a query's name may follow. */
  isRaised(kind: string): boolean {
    return this.#schedule.isRaised(kind);
  }

  /** Says that a condition has passed. That is reported only if its alert went out. */
  resolve(key: string, what?: string): void {
    this.#sendAt(this.#schedule.resolve(key, what, this.#clock.now()));
  }

  /** Adds occurrences. The first are reported soon, later ones as a sum per period, and then that they have stopped. */
  count(key: string, n: number, alert: CountAlert): void {
    this.#sendAt(this.#schedule.count(key, n, alert, this.#clock.now()));
  }

  /** Sends what is due, for at most `limitMs`. Nothing is sent after it. */
  async close(limitMs: number): Promise<void> {
    if (this.#closed === undefined) {
      this.#timer?.cancel();
      this.#post(this.#schedule.takeDue(this.#clock.now(), true));
      this.#closed = Promise.all(this.#queues.map((queue) => queue.close(limitMs)));
    }
    await this.#closed;
  }

  #sendAt(dueMs: number): void {
    if (dueMs >= (this.#timer?.dueMs ?? Infinity) || this.#queues.length === 0 || this.#closed !== undefined) return;
    this.#timer?.cancel();
    const cancel = this.#clock.after(dueMs + GROUP_MS - this.#clock.now(), () => {
      this.#timer = undefined;
      this.#post(this.#schedule.takeDue(this.#clock.now(), false));
      this.#sendAt(this.#schedule.nextDueMs());
    });
    this.#timer = { dueMs, cancel };
  }

  #post(alerts: readonly AlertLine[]): void {
    for (let from = 0; from < alerts.length; from += ALERTS_PER_MESSAGE) {
      const message = messageOf(this.#job, alerts.slice(from, from + ALERTS_PER_MESSAGE));
      for (const queue of this.#queues) queue.post(message);
    }
  }
}
