/** The grammar of a statement. Its expressions are those of the settings. */
import { readExpression } from "../expressions/parse.js";
import { readAlias } from "../expressions/paths.js";
import { ExpressionError } from "../expressions/syntax.js";
import { Tokens } from "../expressions/tokens.js";
import { readStar } from "../plan/stars.js";
import { readFrom, readInto } from "./names.js";
import { readFill, readTop, TOP_EXAMPLE } from "./result-clauses.js";
import type { SqlFault, Statement, WindowClause, Written, WrittenItem, WrittenStar } from "./statement.js";
import { readWindow, readZone } from "./windows.js";

const SHAPE = "SELECT … INTO … FROM … WHERE … GROUP BY … HAVING … ORDER BY … LIMIT …";
const IN_ORDER = `this clause is out of its place; each comes once, in the order ${SHAPE}`;
const ONE_SOURCE =
  "a query has one INTO and one FROM; read several topics with FROM /^(a|b)$/, or leave FROM out for all";
const NO_INNER_INTO = "a query in FROM writes nothing; leave INTO out, or give it a statement of its own as well";
const NO_SEMICOLON = 'put ";" between two queries';
const NO_JOIN = "JOIN is not supported; read several topics with FROM /a|b/, or look values up with ENRICH_URL";
const ONE_LEVEL = "a query over a query goes one level deep; do the last step in the dashboard's query";

/** What to say of a word that stands where a statement should have ended. */
const STRAYS: readonly (readonly [words: string, problem: string])[] = [
  ["select", NO_SEMICOLON],
  ["into from where group having order limit", IN_ORDER],
  ["fill", "a query has one fill(), at its end"],
  ["slimit", `keep each window's first groups with ${TOP_EXAMPLE}`],
  ["offset", "LIMIT takes no OFFSET; keep more groups, and skip the first in the dashboard's query"],
  ["tz", "a query has one tz(), at its end"],
  ["cross", "write a comma in place of CROSS JOIN, as in FROM uplink, UNNEST(readings) AS r"],
  ["unnest", "put a comma before UNNEST, as in FROM uplink, UNNEST(readings) AS r"],
  ["as", "AS names a field, a tag or an element; leave it out here, and name an event's members with no prefix"],
  ["join inner left right full", NO_JOIN],
  ["union", 'UNION is not supported; write two queries with ";" between them'],
];

/** Gives each statement, or its first fault. After a fault it goes on with the next statement. */
export function* parseStatements(text: string): Generator<Statement | SqlFault, void> {
  const tokens = new Tokens(text, "sql");
  while (tokens.peek().kind !== "end") {
    if (tokens.accept(";")) continue;
    try {
      const statement = readStatement(tokens, false);
      expectEnd(tokens, ";");
      yield statement;
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      yield { problem: error.problem, at: error.at };
      if (error.problem === NO_SEMICOLON) continue;
      while (tokens.peek().kind !== "end" && !tokens.accept(";")) tokens.take();
    }
  }
}

function readStatement(tokens: Tokens, isInner: boolean): Statement {
  const { at } = tokens.peek();
  if (tokens.sees("create")) throw tokens.error(`write the query alone, with no CREATE, BEGIN or END: ${SHAPE}`, at);
  if (tokens.sees("with")) throw tokens.error("WITH is not supported; put that query in FROM (SELECT …)", at);
  tokens.expect("select", `a query: ${SHAPE}`);
  const [select, selectStars]: [WrittenItem[], WrittenStar[]] = [[], []];
  do readEntry(tokens, select, selectStars);
  while (!(isInner && tokens.sees("unnest", 1) && tokens.sees("(", 2)) && tokens.accept(","));
  const after = select.at(-1)?.alias === undefined ? 'AS, ","' : '","';
  if (isInner && tokens.sees("into")) throw tokens.error(NO_INNER_INTO, tokens.peek().at);
  const wanted = `${after} or INTO and the measurement to write, as in SELECT count() AS n INTO views FROM …`;
  if (!isInner) tokens.expect("into", wanted);
  const into = isInner ? { destination: undefined, measurement: [], at } : readInto(tokens);
  const sources = readSources(tokens, isInner);
  const where = tokens.accept("where") ? readWritten(tokens) : undefined;
  const groupByAt = tokens.sees("group") ? tokens.take().at : undefined;
  const groupBy = groupByAt === undefined ? { window: undefined, tags: [], tagStars: [] } : readGroupBy(tokens);
  return { select, selectStars, into, ...sources, where, ...groupBy, ...readLastClauses(tokens), groupByAt, at };
}

/** `fill()` and `tz()` may stand anywhere after the tags, in either order. */
function readLastClauses(tokens: Tokens): Pick<Statement, "having" | "top" | "fill" | "zone"> {
  let fill: Statement["fill"];
  let zone: Statement["zone"];
  const readFillAndZone = (): void => {
    zone ??= readZone(tokens);
    fill ??= readFill(tokens);
    zone ??= readZone(tokens);
  };
  readFillAndZone();
  const having = tokens.accept("having") ? readWritten(tokens) : undefined;
  readFillAndZone();
  const top = readTop(tokens);
  readFillAndZone();
  return { having, top, fill, zone };
}

/** `FROM UNNEST(…)` reads all topics, as a query with no `FROM` does. */
function readSources(tokens: Tokens, isInner: boolean): Pick<Statement, "from" | "inner" | "unnests"> {
  const seesUnnest = (): boolean => tokens.sees("unnest") && tokens.sees("(", 1);
  const hasFrom = tokens.accept("from");
  if (hasFrom && isInner && tokens.sees("(")) throw tokens.error(ONE_LEVEL, tokens.peek().at);
  const inner = hasFrom && tokens.accept("(") ? readInner(tokens) : undefined;
  const from = hasFrom && inner === undefined && !seesUnnest() ? readFrom(tokens) : undefined;
  const unnests = hasFrom && (from ?? inner) === undefined ? [readUnnest(tokens)] : [];
  while (tokens.accept(",")) {
    if (!seesUnnest()) throw tokens.error(ONE_SOURCE, tokens.peek().at);
    unnests.push(readUnnest(tokens));
  }
  return { from, inner, unnests };
}

/** Other databases ask for a name after it, which nothing here needs. */
function readInner(tokens: Tokens): Statement {
  const inner = readStatement(tokens, true);
  expectEnd(tokens, ")");
  const isBareName = tokens.peek().kind === "word" && (tokens.sees("where", 1) || tokens.sees("group", 1));
  if (tokens.accept("as") || (isBareName && !tokens.sees("where"))) readAlias(tokens);
  return inner;
}

function readUnnest(tokens: Tokens): WrittenItem {
  tokens.expect("unnest");
  tokens.expect("(");
  const written = readWritten(tokens);
  tokens.expect(")");
  if (!tokens.sees("as")) throw tokens.unexpected("AS and a name for the element, as in UNNEST(readings) AS r");
  return withAlias(tokens, written);
}

function readGroupBy(tokens: Tokens): Pick<Statement, "window" | "tags" | "tagStars"> {
  tokens.expect("by", "BY");
  let window: WindowClause | undefined;
  const tags: WrittenItem[] = [];
  const tagStars: WrittenStar[] = [];
  do {
    const { at } = tokens.peek();
    const found = readWindow(tokens);
    if (found === undefined) readEntry(tokens, tags, tagStars);
    else if (window === undefined) window = found;
    else throw tokens.error("a query has one window; for several sizes write time([1m, 5m])", at);
  } while (tokens.accept(","));
  return { window, tags, tagStars };
}

function expectEnd(tokens: Tokens, end: ";" | ")"): void {
  const { kind, at } = tokens.peek();
  if ((kind === "end" && end === ";") || tokens.accept(end)) return;
  const [, problem] = STRAYS.find(([words]) => words.split(" ").some((word) => tokens.sees(word))) ?? [];
  throw problem === undefined
    ? tokens.unexpected(`the next clause of ${SHAPE}, or "${end}"`)
    : tokens.error(problem, at);
}

function readWritten(tokens: Tokens): Written {
  const [expression, taken] = tokens.record(() => readExpression(tokens));
  return { expression, tokens: taken };
}

function readEntry(tokens: Tokens, items: WrittenItem[], stars: WrittenStar[]): void {
  const [star, taken] = tokens.record(() => readStar(tokens));
  if (star === undefined) items.push(withAlias(tokens, readWritten(tokens)));
  else stars.push({ at: star.at, tokens: taken });
}

function withAlias(tokens: Tokens, written: Written): WrittenItem {
  const [alias, aliasTokens] = tokens.record(() => (tokens.accept("as") ? readAlias(tokens) : undefined));
  return { ...written, alias, aliasTokens };
}
