import { describe, expect, it } from "vitest";
import { parseArguments } from "../../../src/app/cli/arguments.js";
import { COMMANDS } from "../../../src/app/cli/commands.js";

const parse = (name: string, ...words: string[]) => parseArguments(name, COMMANDS[name]!, words);

describe("arguments", () => {
  it("tells operands, options and settings apart", () => {
    expect(parse("run", "--window-size", "10s", "-", "--drain", "--where=a = '--b'")).toMatchObject({
      operands: ["-"],
      options: { drain: true },
      flags: { WINDOW_SIZE: "10s", WHERE: "a = '--b'" },
    });
  });

  it("takes SQL that begins with a comment for a value", () => {
    expect(parse("queries", "--queries", "-- views\nSELECT").flags).toEqual({ QUERIES: "-- views\nSELECT" });
  });

  it.each([
    [["--kafka-ssl"], "true", []],
    [["--kafka-ssl", "false"], "false", []],
    [["--kafka-ssl=false"], "false", []],
    [["--kafka-ssl", "events.json"], "true", ["events.json"]],
  ])("reads the switch in %j", (words, value, operands) => {
    expect(parse("run", ...words)).toMatchObject({ operands, flags: { KAFKA_SSL: value } });
  });

  it.each([
    [["--window-sze", "1m"], "weir run has no option --window-sze. Did you mean --window-size?"],
    [["--constructor"], "weir run has no option --constructor."],
    [["--window-size"], "--window-size needs a value."],
    [["--window-size", "--drain"], "--window-size needs a value."],
    [["--drain=false"], "--drain takes no value."],
    [
      ["a.json", "b.json"],
      'weir run does not expect "b.json". Join several files into one first, or quote a value with spaces.',
    ],
  ])("refuses %j", (words, message) => {
    expect(() => parse("run", ...words)).toThrow(message);
  });
});
