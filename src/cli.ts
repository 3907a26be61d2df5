#!/usr/bin/env node
import { keepHeapSmall } from "./app/cli/commands/memory.js";

keepHeapSmall();
// The AWS SDK would print a notice that is no JSON into the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { main } = await import("./app/cli/main.js");
process.exitCode = await main(process.argv.slice(2));
