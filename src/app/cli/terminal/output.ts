/** Standard output, which carries results and nothing else. */
import { once } from "node:events";

const CHUNK_CHARS = 64 * 1024;

/** Prints lines at the pace of whoever reads them. */
export async function print(lines: Iterable<string> | AsyncIterable<string>): Promise<void> {
  let chunk = "";
  for await (const line of lines) {
    chunk += `${line}\n`;
    if (chunk.length < CHUNK_CHARS) continue;
    if (!process.stdout.write(chunk)) await once(process.stdout, "drain");
    chunk = "";
  }
  process.stdout.write(chunk);
}

/** Spells out what could move the cursor or turn the text around. */
export function harmless(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (char) =>
    char === "\n" ? "\\n" : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Columns for people to read. Those from `numbersFrom` on are set to the right. */
export function table(rows: readonly (readonly string[])[], numbersFrom = Infinity): string[] {
  const cells = rows.map((row) => row.map(harmless));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, at) => (widths[at] = Math.max(widths[at] ?? 0, cell.length)));
  const padded = (cell: string, at: number): string => cell[at < numbersFrom ? "padEnd" : "padStart"](widths[at] ?? 0);
  return cells.map((row) => row.map(padded).join("  ").trimEnd());
}
