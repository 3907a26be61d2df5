import type { Lane } from "../lane.js";

/**
 * Something that goes wrong for one lane. It fails unless it has really struck, and it has undone what it can when it
 * returns. The replicas that it has ended are started again for it.
 */
export type Fault = (lane: Lane) => Promise<void>;
