import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HaltError, isSystemError } from "../../base/errors.js";
import { explainDiskFault } from "../../connectors/storage/disk.js";
import type { Offer } from "../dead-letters/offers.js";
import { OfferPage, offersOn } from "./offer-page.js";

const PAGE_BYTES = 128 * 1024;
const MEMORY_BYTES_MAX = 8 * 1024 * 1024;

/** Holds offers between their check and their use: a few megabytes in memory, and the rest in a nameless file. */
export class Spool {
  #page = new OfferPage();
  #pages: Buffer[] = [];
  #bytes = 0;
  #file: FileHandle | undefined;
  /** Of the pages in the file. */
  readonly #lengths: number[] = [];

  async add(offer: Offer): Promise<void> {
    this.#page.add(offer);
    if (this.#page.bytes < PAGE_BYTES) return;
    const page = this.#page.finish();
    this.#page = new OfferPage();
    this.#pages.push(page);
    if ((this.#bytes += page.length) >= MEMORY_BYTES_MAX) await this.#spill();
  }

  /** Gives them in the order in which they came, without their letters' messages and stacks. */
  async *read(): AsyncGenerator<Offer, void> {
    let position = 0;
    for (const length of this.#lengths) {
      const page = Buffer.allocUnsafe(length);
      const { bytesRead } = await (this.#file as FileHandle).read(page, 0, length, position);
      if (bytesRead < length) throw new HaltError(`A temporary file in ${tmpdir()} (TMPDIR) cannot be read back.`);
      position += length;
      for (const offer of offersOn(page)) yield offer;
    }
    for (const page of [...this.#pages, this.#page.finish()]) for (const offer of offersOn(page)) yield offer;
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #spill(): Promise<void> {
    try {
      if (this.#file === undefined) {
        const path = join(tmpdir(), `weir-replay-${randomUUID()}`);
        this.#file = await open(path, "wx+", 0o600);
        await unlink(path);
      }
      for (const page of this.#pages) {
        await this.#file.appendFile(page);
        this.#lengths.push(page.length);
      }
      [this.#pages, this.#bytes] = [[], 0];
    } catch (error) {
      if (!isSystemError(error)) throw error;
      const message = `A large replay needs room in ${tmpdir()} (TMPDIR): ${explainDiskFault(error)}`;
      throw new HaltError(message, { cause: error });
    }
  }
}
