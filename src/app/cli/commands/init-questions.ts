/** The two ways to get an answer: from a person at a terminal, and from what is suggested. */
import { createInterface } from "node:readline";
import { shellWord } from "../../../base/shell.js";
import { wrap } from "../../../config/help.js";
import { flagName, SCHEMA } from "../../../config/schema.js";
import type { Ask, SettingQuestion, SettingTexts } from "../../../operations/init/answers.js";
import { UsageError } from "./command.js";
import { harmless, table } from "../terminal/output.js";

/** Takes each suggestion. Where there is none, it refuses with the flags that would answer. */
export const askNobody: Ask = ({ setting, text, choices = [], suggestion }, complaint) => {
  if (suggestion !== undefined && complaint === undefined) return Promise.resolve(textsOf(setting, suggestion));
  const flagsOf = (texts: SettingTexts): string =>
    Object.entries(texts)
      .map(([name, value]) => `--${flagName(name)} ${shellWord(value)}`)
      .join(" ");
  const { kind, secret } = SCHEMA.get(setting) ?? {};
  const any = secret ? `--${flagName(setting)}-file PATH` : `--${flagName(setting)} ${kind?.placeholder}`;
  const rows = [...choices.map(({ texts, meaning = "" }) => ["", flagsOf(texts), meaning]), ["", any]];
  const lines = [
    wrap(harmless(text), ""),
    ...(complaint === undefined ? [] : [wrap(harmless(`${suggestion} will not do: ${complaint}.`), "")]),
    `Nothing was written. Run it again with${rows.length > 1 ? " one of" : ""}:`,
    ...table(rows),
  ];
  return Promise.reject(new UsageError(lines.join("\n")));
};

export const askOnTerminal: Ask = async (question, complaint) => {
  const { setting, text, choices = [], suggestion } = question;
  const rows = choices.map(({ texts, meaning = "" }, at) => ["", `${at + 1}`, Object.values(texts).join(" "), meaning]);
  const lines =
    complaint === undefined ? ["", wrap(harmless(text), ""), ...table(rows)] : [wrap(harmless(complaint), "  ")];
  process.stderr.write(`${lines.join("\n")}\n`);
  const isSecret = SCHEMA.get(setting)?.secret === true;
  const prompt = `${setting}${suggestion ? ` [${harmless(suggestion)}]` : isSecret ? " (not shown)" : ""}: `;
  for (;;) {
    const typed = await readLine(prompt, isSecret);
    const chosen = /^\s*\d+\s*$/.test(typed) ? choices[Number(typed) - 1] : undefined;
    if (chosen !== undefined) return chosen.texts;
    const answer = typed.trim() === "" ? suggestion : typed;
    if (answer !== undefined) return textsOf(setting, answer);
  }
};

function textsOf(setting: SettingQuestion["setting"], answer: string): SettingTexts {
  return answer === "" ? {} : { [setting]: answer };
}

/** The terminal is let go after each line, so that Ctrl-C stops whatever comes between two questions. */
function readLine(prompt: string, isSecret: boolean): Promise<string> {
  const lines = createInterface({
    input: process.stdin,
    output: isSecret ? undefined : process.stderr,
    terminal: true,
    prompt,
  });
  if (isSecret) process.stderr.write(prompt);
  else lines.prompt();
  return new Promise((resolve, reject) => {
    lines.once("line", (line) => {
      if (isSecret) process.stderr.write("\n");
      resolve(line);
      lines.close();
    });
    lines.once("close", () => reject(new UsageError("\nStopped. Nothing was written.")));
  });
}
