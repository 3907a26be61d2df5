import { flagName, SECTIONS } from "./schema.js";
import type { SettingSection, Setting } from "./schema/setting.js";

const WIDTH = 100;

/** Breaks `text` between words, so that each line with its `indent` fits the width. */
export function wrap(text: string, indent: string): string {
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - indent.length - 1}}(?=\\s|$)|\\S+`, "g")) ?? [];
  return lines.map((line) => indent + line).join("\n");
}

/** What a setting does and what holds without it, in plain text. */
export function describe(setting: Setting): string {
  const fallback = setting.default ?? setting.otherwise;
  const note = setting.required ? " Required." : fallback === undefined ? "" : ` Default: ${fallback}.`;
  return (setting.doc + note).replaceAll("`", "");
}

const INTRODUCTION =
  "Each setting is a flag and a variable: --window-size 10s is WINDOW_SIZE=10s. A flag beats the environment, which " +
  "beats --config FILE (by default .env, if there is one). Durations read 500ms, 30s, 5m, 1h30m or 1d.";

export function settingsHelp(): string {
  const sections = Object.entries<SettingSection>(SECTIONS).map(([title, section]) => {
    const entries = Object.entries(section).map(([name, setting]) => {
      const fileForm = setting.secret || setting.hasFile ? `, --${flagName(name)}-file PATH` : "";
      return `  --${flagName(name)} ${setting.kind.placeholder}${fileForm}\n${wrap(describe(setting), "      ")}`;
    });
    return [`${title}:`, ...entries].join("\n");
  });
  return `${[wrap(INTRODUCTION, ""), ...sections].join("\n\n")}\n`;
}
