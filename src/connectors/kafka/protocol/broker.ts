import type { Address } from "./socket.js";

interface ByTopic<Partition> {
  topic: string;
  partitions: Partition[];
}
interface Member {
  groupId: string;
  memberId: string;
}
interface Producer {
  transactionalId: string;
  producerId: string;
  producerEpoch: number;
}

/** The requests of kafkajs's `Broker` that Weir uses as they are. Each throws at the first error code in its answer. */
export interface Broker {
  findGroupCoordinator(request: { groupId: string; coordinatorType: number }): Promise<{ coordinator: Address }>;
  listOffsets(request: {
    isolationLevel: number;
    topics: ByTopic<{ partition: number; timestamp: number }>[];
  }): Promise<{ responses: ByTopic<{ partition: number; offset: string }>[] }>;
  offsetFetch(request: {
    groupId: string;
    topics: ByTopic<{ partition: number }>[];
  }): Promise<{ responses: ByTopic<{ partition: number; offset: string; metadata: string | null }>[] }>;
  offsetCommit(
    request: Member & { groupGenerationId: number; topics: ByTopic<{ partition: number; offset: number }>[] },
  ): Promise<unknown>;
  syncGroup(
    request: Member & { generationId: number; groupAssignment: { memberId: string; memberAssignment: Buffer }[] },
  ): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: Member & { groupGenerationId: number }): Promise<unknown>;
  leaveGroup(request: Member): Promise<unknown>;
  describeGroups(request: { groupIds: string[] }): Promise<{ groups: { members: unknown[] }[] }>;
  describeConfigs(request: {
    resources: { type: number; name: string; configNames: string[] }[];
  }): Promise<{ resources: { configEntries: { configName: string; configValue: string | null }[] }[] }>;
  createPartitions(request: { topicPartitions: { topic: string; count: number }[] }): Promise<unknown>;
  deleteRecords(request: { topics: ByTopic<{ partition: number; offset: number }>[] }): Promise<unknown>;
  initProducerId(request: {
    transactionalId: string;
    transactionTimeout: number;
  }): Promise<Omit<Producer, "transactionalId">>;
  addPartitionsToTxn(request: Producer & { topics: ByTopic<number>[] }): Promise<unknown>;
  endTxn(request: Producer & { transactionResult: boolean }): Promise<unknown>;
}
