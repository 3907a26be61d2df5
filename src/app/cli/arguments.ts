import { parseArgs, type ParseArgsConfig } from "node:util";
import { nearestName } from "../../config/near-miss.js";
import { type Arguments, type CommandSpec, UsageError } from "./commands/command.js";
import { FLAGS } from "../../config/flags.js";

export interface ParsedArguments extends Arguments {
  /** The settings among them, by their variables' names. */
  readonly flags: Readonly<Record<string, string>>;
}

/** Reads what follows the command's name. A setting that is true or false may stand alone, or take either word. */
export function parseArguments(name: string, spec: CommandSpec, words: readonly string[]): ParsedArguments {
  const known: NonNullable<ParseArgsConfig["options"]> = { config: { type: "string" } };
  for (const { flag } of FLAGS) known[flag] = { type: "string" };
  for (const [option, { value }] of Object.entries(spec.options))
    known[option] = { type: value ? "string" : "boolean" };

  const mayStandAlone = new Set([
    ...FLAGS.filter((it) => it.boolean).map((it) => `--${it.flag}`),
    ...Object.keys(spec.options).flatMap((it) => (spec.options[it]?.value === "true|false" ? [`--${it}`] : [])),
  ]);
  const args = words.map((word, at) =>
    mayStandAlone.has(word) && !/^(true|false|yes|no|on|off|0|1)$/i.test(words[at + 1] ?? "") ? `${word}=true` : word,
  );
  const { values, positionals, tokens } = parseArgs({ args, options: known, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const type = Object.hasOwn(known, token.name) ? known[token.name]?.type : undefined;
    if (type === undefined) throw new UsageError(unknownOption(name, token.rawName, Object.keys(known)));
    if (type === "boolean" && token.value !== undefined) throw new UsageError(`${token.rawName} takes no value.`);
    // SQL may begin with a comment, which is no option.
    if (type === "string" && (token.value === undefined || (!token.inlineValue && /^--\S*(?:=|$)/.test(token.value)))) {
      throw new UsageError(`${token.rawName} needs a value.`);
    }
  }
  const extra = spec.operand?.endsWith("...]") ? undefined : positionals[spec.operand === undefined ? 0 : 1];
  if (extra !== undefined) {
    const remedy = spec.operand?.includes("FILE") ? "Join several files into one first, or quote" : "Quote";
    throw new UsageError(`weir ${name} does not expect "${extra}". ${remedy} a value with spaces.`);
  }
  if (spec.operand?.startsWith("[") === false && positionals.length === 0) {
    throw new UsageError(`weir ${name} needs a ${spec.operand}.`);
  }

  const options = values as Arguments["options"];
  const flags = FLAGS.flatMap(({ name, flag }) => (flag in options ? [[name, String(options[flag])] as const] : []));
  return { operands: positionals, options, flags: Object.fromEntries(flags) };
}

function unknownOption(command: string, given: string, known: readonly string[]): string {
  const nearest = nearestWord(given.replace(/^-+/, ""), known);
  return `weir ${command} has no option ${given}.${nearest === undefined ? "" : ` Did you mean --${nearest}?`}`;
}

/** The one of `known` that was probably meant. */
export function nearestWord(word: string, known: readonly string[]): string | undefined {
  const asName = (text: string): string => text.toUpperCase().replaceAll("-", "_");
  const nearest = nearestName(asName(word), known.map(asName));
  return known.find((it) => asName(it) === nearest);
}
