/** Room for one poll's records and the batch that takes it past its budget. */
const SCRATCH_BYTES = 6 * 1024 * 1024;

/** Memory that is filled anew for each poll, so that it stays in the processor's cache and leaves no garbage. */
export class Scratch {
  #bytes: Buffer | undefined;
  #used = 0;

  /** Lets `write` fill the start of some room of `bytesMax`, and gives what it filled. What does not fit gets its own. */
  fill(bytesMax: number, write: (room: Buffer) => Buffer): Buffer {
    if (this.#used + bytesMax > SCRATCH_BYTES) return write(Buffer.allocUnsafe(bytesMax));
    this.#bytes ??= Buffer.allocUnsafe(SCRATCH_BYTES);
    const filled = write(this.#bytes.subarray(this.#used, this.#used + bytesMax));
    this.#used += filled.length;
    return filled;
  }

  clear(): void {
    this.#used = 0;
  }
}
