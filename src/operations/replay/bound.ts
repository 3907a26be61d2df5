/** A replay holds an entry for each of its letters until it ends, so there may be only so many. */
import { HaltError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";

/** What `npm run bench:growth` finds that a letter adds to the process. */
const LETTER_BYTES = 3000;
/** Node's heap has a limit of its own. */
const LETTERS_MAX = 1_000_000;

export function mostLetters(maxMemoryBytes = Infinity): number {
  return Math.min(LETTERS_MAX, Math.floor(maxMemoryBytes / LETTER_BYTES));
}

/** Passes the letters on, and throws at the first beyond `most`. */
export async function* atMost<Letter>(letters: AsyncIterable<Letter>, most: number): AsyncGenerator<Letter, void> {
  let count = 0;
  for await (const letter of letters) {
    if (++count > most) {
      throw new HaltError(
        `Nothing was replayed: one replay takes at most ${formatCount(most, "dead letter")}. Narrow the topic's with ` +
          `--since or --reason, or split the file.${most < LETTERS_MAX ? " A larger MAX_MEMORY allows more." : ""}`,
      );
    }
    yield letter;
  }
}
