import { assignTasks, type Claim } from "./assigner.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, hasCode, KafkaFault, throwIfRefused } from "../protocol/faults.js";
import type { Link } from "../protocol/link.js";

const JOIN_GROUP = 11;
/** Not "consumer", so that tools do not try to read the claims as subscriptions. */
const PROTOCOL_TYPE = "weir";
const CLAIM_VERSION = 1;
/** How long a silent member keeps its tasks. It is raised step by step for a broker that demands more. */
const SESSION_MS = { first: 8_000, max: 300_000 } as const;

interface Round {
  readonly errorCode: number;
  readonly generation: number;
  readonly memberId: string;
  /** Only the round's leader is told them. */
  readonly claims: readonly Claim[];
}

const encode = (fields: object): Buffer => Buffer.from(JSON.stringify({ weir: CLAIM_VERSION, ...fields }));

/** Later releases may add fields. What cannot be read claims nothing. */
function decode(bytes: Buffer): Omit<Claim, "memberId"> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(bytes.toString());
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  const { tasks, generation, expelled } = (parsed ?? {}) as Record<string, unknown>;
  return {
    tasks: Array.isArray(tasks) ? tasks.filter((task) => typeof task === "number") : [],
    generation: typeof generation === "number" ? generation : -1,
    expelled: expelled === true,
  };
}

/** One replica's place in the election group, by Kafka's classic group protocol. */
export class Membership {
  /** How often the group has dropped this member. */
  expulsions = 0;
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #taskCount: number;
  #memberId = "";
  #claim: Omit<Claim, "memberId"> = { tasks: [], generation: -1, expelled: false };
  #sessionMs: number = SESSION_MS.first;
  #settled = false;

  constructor(cluster: Cluster, groupId: string, taskCount: number) {
    this.#cluster = cluster;
    this.#groupId = groupId;
    this.#taskCount = taskCount;
  }

  /** Asks the group which tasks are this member's, joining as many rounds as that takes. */
  async refresh(signal: AbortSignal): Promise<readonly number[]> {
    for (;;) {
      const link = await this.#cluster.coordinator("group", this.#groupId, "slow");
      signal.throwIfAborted();
      try {
        if (this.#settled) await this.#heartbeat(link);
        else await this.#rejoin(link);
        return this.#claim.tasks;
      } catch (error) {
        if (!(error instanceof KafkaFault) || !this.#adaptTo(error)) throw error;
        this.#settled = false;
      }
    }
  }

  async leave(): Promise<void> {
    if (this.#memberId === "") return;
    // The other connection may be held in a round.
    const link = await this.#cluster.coordinator("group", this.#groupId, "main");
    await link.call((broker) => broker.leaveGroup({ groupId: this.#groupId, memberId: this.#memberId }));
  }

  /** Whether joining again answers the fault. */
  #adaptTo(fault: KafkaFault): boolean {
    if (fault.code === Code.unknownMember) {
      this.#memberId = "";
      this.#claim = { ...this.#claim, expelled: true };
      this.expulsions++;
      return true;
    }
    if (fault.code === Code.invalidSessionTimeout) {
      const canRise = this.#sessionMs < SESSION_MS.max;
      this.#sessionMs = canRise ? Math.ceil(this.#sessionMs * 1.25) : SESSION_MS.first;
      return canRise;
    }
    return hasCode(fault, Code.rebalancing, Code.illegalGeneration, Code.memberIdRequired);
  }

  async #heartbeat(link: Link): Promise<void> {
    const request = { groupId: this.#groupId, memberId: this.#memberId, groupGenerationId: this.#claim.generation };
    await link.call((broker) => broker.heartbeat(request));
  }

  async #rejoin(link: Link): Promise<void> {
    const { errorCode, generation, memberId, claims } = await this.#join(link);
    if (errorCode === 0 || errorCode === Code.memberIdRequired) this.#memberId = memberId;
    throwIfRefused(errorCode);
    const groupAssignment = [...assignTasks(this.#taskCount, claims)].map(([id, tasks]) => {
      return { memberId: id, memberAssignment: encode({ tasks }) };
    });
    const request = { groupId: this.#groupId, memberId, generationId: generation, groupAssignment };
    const { memberAssignment } = await link.call((broker) => broker.syncGroup(request), this.#sessionMs);
    this.#claim = { tasks: decode(memberAssignment).tasks, generation, expelled: false };
    this.#settled = true;
  }

  /** kafkajs's own request hides the member's id until the round ends, and without it a member cannot leave. */
  #join(link: Link): Promise<Round> {
    const roundMs = this.#sessionMs;
    return link.send({
      apiKey: JOIN_GROUP,
      version: 5,
      heldMs: roundMs,
      write: (writer) => {
        writer.string(this.#groupId).int32(this.#sessionMs).int32(roundMs);
        writer.string(this.#memberId).string(null).string(PROTOCOL_TYPE);
        // The broker turns away a replica that counts the tasks differently.
        writer.int32(1).string(`sticky-${this.#taskCount}`).bytes(encode(this.#claim));
      },
      read(reader, throttle) {
        throttle(reader.int32());
        const errorCode = reader.int16();
        const generation = reader.int32();
        reader.string(); // The protocol.
        reader.string(); // The leader.
        const memberId = reader.string();
        const claims = reader.array(() => {
          const id = reader.string();
          reader.string(); // The static id.
          return { memberId: id, ...decode(reader.bytes()) };
        });
        return { errorCode, generation, memberId, claims };
      },
    });
  }
}
