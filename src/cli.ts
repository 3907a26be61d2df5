#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { keepHeapSmall } from "./app/cli/commands/memory.js";

keepHeapSmall();
if (process.versions.node.startsWith("20.")) {
  // It optimizes whatever has run for a moment, which for most functions costs more than it will save. The way of an
  // event, on the other hand, is many small functions, and gains from being compiled as one.
  setFlagsFromString("--interrupt-budget=1000000");
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=3000");
}
// The AWS SDK would print a notice that is no JSON into the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { main } = await import("./app/cli/main.js");
process.exitCode = await main(process.argv.slice(2));
