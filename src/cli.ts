#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { keepHeapSmall } from "./app/cli/commands/memory.js";

keepHeapSmall();
// Node 20 optimizes whatever has run for a moment, which for most functions costs more than it will save.
if (process.versions.node.startsWith("20.")) setFlagsFromString("--interrupt-budget=1000000");
// The AWS SDK would print a notice that is no JSON into the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { main } = await import("./app/cli/main.js");
process.exitCode = await main(process.argv.slice(2));
