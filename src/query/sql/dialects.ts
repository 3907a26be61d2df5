/** Puts expressions into the other dialect token by token, so that they keep their spelling and their depth. */
import { quote } from "../expressions/format.js";
import { CLAUSE_WORDS, descendants, RESERVED } from "../expressions/syntax.js";
import { isWord, type Token, Tokens } from "../expressions/tokens.js";
import { readList } from "../plan/stars.js";
import { quoteName } from "./names.js";

/** A clause as a setting would have it. */
export interface SettingText {
  readonly text: string;
  /** The place in the SQL for a place in the text. */
  sourceOf(at: number): number;
}

function spell({ kind, text }: Token): string {
  return kind === "text" ? quote(text) : text;
}

/** A comma list of these. */
export function settingText(items: readonly (readonly Token[])[]): SettingText {
  let text = "";
  const places: (readonly [inText: number, inSql: number])[] = [];
  for (const tokens of items) {
    if (text !== "") text += ", ";
    tokens.forEach((token, at) => {
      const before = tokens[at - 1];
      const isName = token.kind === "name";
      // GROUP_BY=none means no tags.
      const isNone = tokens.length === 1 && token.kind !== "text" && token.text.toLowerCase() === "none";
      const needsBrackets = isNone || (isName && (!isWord(token.text) || RESERVED.has(token.text.toLowerCase())));
      if (needsBrackets && before?.kind === "symbol" && before.text === ".") text = text.slice(0, -1);
      else if (before && (before.end !== token.at || (before.kind !== "symbol" && token.kind !== "symbol")))
        text += " ";
      places.push([text.length, token.at]);
      text += needsBrackets ? `[${quote(token.text)}]` : spell(token);
    });
  }
  return { text, sourceOf: (at) => places.findLast(([inText]) => inText <= at)?.[1] ?? 0 };
}

/** Of a setting's expression, or its list of them. */
export function sqlText(text: string): string {
  const tokens = new Tokens(text);
  const parts = readList(tokens).items.flatMap(({ expression }) => descendants(expression));
  const pathStarts = new Set(parts.flatMap(({ kind, at }) => (kind === "path" ? [at] : [])));
  const pieces = tokens.taken.map((token, at) => {
    const before = tokens.taken[at - 1];
    const isApart = before !== undefined && (before.end !== token.at || spell(before) + spell(token) === "--");
    const startsPath = pathStarts.has(token.at) || (token.kind === "word" && ["(", ","].includes(before?.text ?? ""));
    const isFilter = tokens.taken[at - 2]?.text.toLowerCase() === "filter";
    const isKeyword = startsPath && !isFilter && CLAUSE_WORDS.has(token.text.toLowerCase());
    return (isApart ? " " : "") + (isKeyword ? quoteName(token.text) : spell(token));
  });
  return pieces.join("").trimEnd();
}
