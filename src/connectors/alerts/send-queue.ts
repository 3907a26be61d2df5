import { Notifier, type Clock, unlessAborted } from "../../base/clock.js";
import { isAbort } from "../../base/errors.js";
import type { Log } from "../../base/log.js";
import { backoffMs } from "../../base/backoff.js";
import { type Channel, ChannelError, type Message } from "./channel.js";

/** Past this the oldest give way: the newest tell how things stand. */
const WAITING_MAX = 50;
const ATTEMPT_LIMIT_MS = 15_000;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
const LOG_EVERY_ATTEMPTS = 15;

/** Sends one channel's messages in order, in the background. */
export class SendQueue {
  readonly #channel: Channel;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #hurry: Notifier;
  readonly #stop = new AbortController();
  readonly #waiting: Message[] = [];
  #sending: Promise<void> | undefined;

  constructor(channel: Channel, clock: Clock, log: Log) {
    this.#channel = channel;
    this.#clock = clock;
    this.#log = log;
    this.#hurry = new Notifier(clock);
  }

  post(message: Message): void {
    if (this.#waiting.push(message) > WAITING_MAX) {
      this.#waiting.shift();
      this.#giveUp(1, `more than ${WAITING_MAX} are waiting`);
    }
    this.#sending ??= this.#sendAll();
  }

  async close(limitMs: number): Promise<void> {
    const cancel = this.#clock.after(limitMs, () => this.#stop.abort());
    this.#hurry.notify();
    await this.#sending;
    cancel();
    this.#channel.close?.();
  }

  async #sendAll(): Promise<void> {
    for (let message = this.#waiting.shift(); message !== undefined; message = this.#waiting.shift()) {
      try {
        await this.#sendUntilTaken(message);
      } catch (error) {
        if (error instanceof ChannelError) this.#giveUp(1, error.message);
        else if (isAbort(error, this.#stop.signal))
          this.#giveUp(1 + this.#waiting.splice(0).length, "the job has stopped");
        else throw error;
      }
    }
    this.#sending = undefined;
  }

  async #sendUntilTaken(message: Message): Promise<void> {
    for (let attempts = 1; ; attempts++) {
      const fields = { channel: this.#channel.setting, attempts };
      try {
        await this.#sendInTime(message);
        if (attempts > 1) this.#log.info(fields, "Alerts are being sent again");
        return;
      } catch (error) {
        if (!(error instanceof ChannelError) || error.isFinal) throw error;
        if (attempts % LOG_EVERY_ATTEMPTS === 1)
          this.#log.warn(fields, `An alert could not be sent yet: ${error.message}`);
      }
      await this.#hurry.wait(backoffMs(attempts, FIRST_PAUSE_MS, LONGEST_PAUSE_MS, this.#clock), this.#stop.signal);
    }
  }

  async #sendInTime(message: Message): Promise<void> {
    const attempt = new AbortController();
    const cancel = this.#clock.after(ATTEMPT_LIMIT_MS, () => {
      attempt.abort(new ChannelError(`there was no answer in ${ATTEMPT_LIMIT_MS / 1000} s; check the network`));
    });
    try {
      const sent = unlessAborted(this.#channel.send(message, attempt.signal), attempt.signal);
      await unlessAborted(sent, this.#stop.signal);
    } finally {
      cancel();
      if (this.#stop.signal.aborted) attempt.abort();
    }
  }

  #giveUp(messages: number, why: string): void {
    this.#log.error({ channel: this.#channel.setting, messages }, `An alert is given up: ${why}`);
  }
}
