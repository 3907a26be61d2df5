import { type Env, type Outcome, type TcpProxy, type WeirProcess, startWeir } from "../support/index.js";
import { type KafkaTap, requestOf } from "./kafka-tap.js";

export const RUNNING = /^(Shard \d+: )?Running on/;
const ROLE_CHANGE = new RegExp(`${RUNNING.source}|Standing by|Restarting the task`);

/** One place in a deployment: a way to Kafka and to InfluxDB, and the process that runs there now. */
export class Replica {
  /** Every process that has run here, oldest first. */
  readonly history: WeirProcess[] = [];
  /** Set while an end of the process is no surprise. */
  mayEnd = true;
  /** When Kafka last took a commit of each shard from this place, and which process was here. */
  readonly commits = new Map<number, { readonly atMs: number; readonly by: WeirProcess }>();

  constructor(
    readonly tap: KafkaTap,
    readonly influx: TcpProxy & { readonly url: string },
    private readonly env: () => Env,
    private readonly nodeArgs?: readonly string[],
  ) {
    tap.onCommit = (request) => {
      const shard = Number(/-task-(\d+)/.exec(request.toString("latin1"))![1]);
      this.commits.set(shard, { atMs: performance.now(), by: this.process });
    };
  }

  get process(): WeirProcess {
    return this.history.at(-1)!;
  }

  get hasJoined(): boolean {
    return this.process.running && this.process.logs.some(({ msg }) => ROLE_CHANGE.test(msg));
  }

  /** Since when it believes that it owns the job, by its log. */
  get ownsSinceMs(): number | undefined {
    const line = this.process.logs.findLast(({ msg }) => ROLE_CHANGE.test(msg));
    return this.process.running && line && RUNNING.test(line.msg) ? new Date(line.time as string).getTime() : undefined;
  }

  start(settings: Env = {}, options: readonly string[] = []): void {
    const ways = { KAFKA_BROKERS: this.tap.brokers.join(), INFLUX_URL: this.influx.url };
    this.history.push(
      startWeir(["run", ...options], { ...this.env(), ...ways, ...settings }, { nodeArgs: this.nodeArgs }),
    );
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
