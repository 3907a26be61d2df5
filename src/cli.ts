#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";

// Events leave little garbage, so a young generation that stays small is as fast, and saves 30 MB.
setFlagsFromString("--semi-space-growth-factor=1");
// The AWS SDK would print a notice that is no JSON into the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { main } = await import("./cli/main.js");
process.exitCode = await main(process.argv.slice(2));
