#!/usr/bin/env node
import { main } from "./cli/main.js";

// The AWS SDK would print a notice that is no JSON into the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

process.exitCode = await main(process.argv.slice(2));
