/** The names of a point's tags and fields. */
import { nameFault } from "../../formats/line-protocol/encode.js";
import { format, formatPath } from "../expressions/format.js";
import { descendants, type Expression, type Item, memberPathOf } from "../expressions/syntax.js";
import { castTypeOf } from "../expressions/types.js";
import type { Complain, Named } from "./scopes.js";
import { FIELD, isWildcard } from "./wildcards.js";

/** They must all differ. */
export class NameClaims {
  readonly #kinds = new Map<string, "tag" | "field">();

  /** Takes the name, and says what is wrong with it, if anything is. */
  claim(kind: "tag" | "field", name: string): string | undefined {
    const holder = this.#kinds.get(name);
    if (holder === undefined) {
      this.#kinds.set(name, kind);
      return nameFault(kind, name);
    }
    return `${holder === kind ? `two ${kind}s` : "a tag and a field"} are both named ${JSON.stringify(name)}`;
  }

  /** Claims the item's name: its alias, or else the one that follows from its expression. */
  name(kind: "tag" | "field", { expression, alias }: Item, complain: Complain): Named {
    const name = alias?.name ?? aggregateName(expression) ?? sourceName(expression);
    if (name === undefined) {
      complain(problemOfNameless(kind, expression), expression.at);
      return { name: "", expression };
    }
    // Patterns may share a template, since each takes fields of its own.
    const isShared = isWildcard(expression) && expression.wildcard.pattern !== undefined;
    const fault = isShared ? nameFault(kind, name) : this.claim(kind, name);
    if (fault !== undefined) complain(`${fault}; give this one another name with "as"`, (alias ?? expression).at);
    return { name, expression };
  }
}

/** A path's last name, or the name of a part of the record. */
export function sourceName(expression: Expression): string | undefined {
  if (expression.kind === "path") return expression.path.findLast((step) => typeof step === "string");
  if (expression.kind !== "call") return undefined;
  if (expression.name === "key") return memberPathOf(expression).findLast((step) => typeof step === "string") ?? "key";
  if (expression.name === "json") return memberPathOf(expression).findLast((step) => typeof step === "string");
  const [argument] = expression.args;
  if (argument !== undefined && castTypeOf(expression) !== undefined) return sourceName(argument);
  if (argument === undefined) return expression.name;
  return expression.name.startsWith("header") && argument.kind === "literal" ? String(argument.value) : undefined;
}

function aggregateName(expression: Expression): string | undefined {
  if (expression.kind === "call" && castTypeOf(expression)) return aggregateName(expression.args[0] as Expression);
  if (expression.kind !== "aggregate" || expression.filter !== undefined) return undefined;
  const { name, label = name } = expression;
  if (expression.input === undefined) return label;
  const source = expression.wildcard ? FIELD : sourceName(expression.input);
  return source === undefined ? undefined : `${source}_${label}`;
}

function problemOfNameless(kind: "tag" | "field", expression: Expression): string {
  if (kind === "tag" && expression.kind === "literal") {
    return 'this is a constant; name the member, with no single quotes and not by its position, or add "as" and a name';
  }
  // `user-id` reads as a subtraction, which is rarely what was meant.
  const subtraction = descendants(expression).find(
    (each) => each.kind === "call" && each.name === "-" && each.args.every(({ kind }) => kind === "path"),
  );
  const member = subtraction && formatPath([format(subtraction).replace(" - ", "-")]);
  const hint = member ? ` (a member with "-" in its name is written as ${member})` : "";
  return `this ${kind} needs a name; add "as" and one${hint}`;
}
