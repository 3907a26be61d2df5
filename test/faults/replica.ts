import { type Env, type Outcome, type WeirProcess, startWeir } from "../support/index.js";
import { type KafkaTap, requestOf } from "./kafka-tap.js";

const ROLE_CHANGE = /^Running on|Standing by|Restarting the task/;

/** One place in a deployment: a way to Kafka, and the process that runs there now. */
export class Replica {
  /** Every process that has run here, oldest first. */
  readonly history: WeirProcess[] = [];
  /** Set while an end of the process is no surprise. */
  mayEnd = true;

  constructor(
    readonly tap: KafkaTap,
    private readonly env: Env,
  ) {}

  get process(): WeirProcess {
    return this.history.at(-1)!;
  }

  get hasJoined(): boolean {
    return this.process.running && this.process.logs.some(({ msg }) => ROLE_CHANGE.test(msg));
  }

  /** Since when it believes that it owns the job, by its log. */
  get ownsSinceMs(): number | undefined {
    const line = this.process.logs.findLast(({ msg }) => ROLE_CHANGE.test(msg));
    return this.process.running && line?.msg.startsWith("Running on")
      ? new Date(line.time as string).getTime()
      : undefined;
  }

  start(settings: Env = {}): void {
    this.history.push(startWeir(["run"], { ...this.env, KAFKA_BROKERS: this.tap.brokers.join(), ...settings }));
    this.mayEnd = false;
  }

  end(signal: "SIGTERM" | "SIGKILL"): Promise<Outcome> {
    this.mayEnd = true;
    this.process.signal(signal);
    return this.process.exit;
  }

  /** Resolves when it has next committed the group's offsets, which is the last step of a checkpoint. */
  async nextCheckpoint(): Promise<void> {
    await (await this.tap.hold("reply", requestOf("offsetCommit"))).pass();
  }

  /** Gives a condition that holds once the log has a new line like this. */
  willLog(pattern: RegExp): () => boolean {
    const { logs } = this.process;
    const from = logs.length;
    return () => logs.slice(from).some(({ msg }) => pattern.test(msg));
  }
}
