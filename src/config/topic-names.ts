/** The names of all that a job keeps in Kafka. Each follows from the job's group id. */

export const checkpointTopic = (groupId: string): string => `${groupId}-checkpoints`;
export const defaultDeadLetterTopic = (groupId: string): string => `${groupId}-dlq`;
export const replayTopic = (groupId: string): string => `${groupId}-replay`;
export const shuffleTopic = (groupId: string): string => `${groupId}-shuffle`;
export const electionGroup = (groupId: string): string => `${groupId}-owners`;
export const transactionalId = (groupId: string, task: number): string => `${groupId}-task-${task}`;

const OWN_SUFFIXES = [checkpointTopic, defaultDeadLetterTopic, replayTopic, shuffleTopic].map((name) => name(""));

/** Whether a topic is named as one that this or any other Weir job writes. */
export function isWeirTopic(topic: string): boolean {
  return OWN_SUFFIXES.some((suffix) => topic.endsWith(suffix));
}
