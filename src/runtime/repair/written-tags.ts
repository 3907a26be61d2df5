import { createHash } from "node:crypto";

/** Beyond this, the value that was first written is forgotten, and its points are never deleted. */
export const WRITTEN_TAGS_MAX = 10_000;
const KNOWN_CHARS_MAX = 256;

type Tags = Readonly<Record<string, string>>;

/** The values that a query has written of the tags that come from a look-up. A checkpoint keeps a hash of each. */
export class WrittenTags {
  readonly #hashes: Set<number>;
  /** Saves hashing them for each point. */
  readonly #known = new Map<string, number>();

  constructor(hashes: readonly number[] = []) {
    this.#hashes = new Set(hashes.slice(-WRITTEN_TAGS_MAX));
  }

  get state(): number[] | undefined {
    return this.#hashes.size > 0 ? [...this.#hashes] : undefined;
  }

  get mayHaveForgotten(): boolean {
    return this.#hashes.size >= WRITTEN_TAGS_MAX;
  }

  hasAll(names: readonly string[], tags: Tags): boolean {
    return names.every((name) => this.#hashes.has(this.#hashOf(name, tags)));
  }

  addAll(names: Iterable<string>, tags: Tags): void {
    const hashes = this.#hashes;
    for (const name of names) {
      hashes.add(this.#hashOf(name, tags));
      if (hashes.size > WRITTEN_TAGS_MAX) hashes.delete(hashes.values().next().value as number);
    }
  }

  #hashOf(name: string, tags: Tags): number {
    const text = [name, Object.hasOwn(tags, name) ? tags[name] : ""].join("\0");
    const known = this.#known.get(text);
    if (known !== undefined) return known;
    const hash = createHash("sha256").update(text).digest().readUIntBE(0, 5);
    if (this.#known.size < WRITTEN_TAGS_MAX && text.length <= KNOWN_CHARS_MAX) this.#known.set(text, hash);
    return hash;
  }
}
