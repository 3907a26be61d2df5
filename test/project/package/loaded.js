// Given to `node --import`: at the exit, it writes the address of every script that was loaded to loaded.txt.
import { writeFileSync } from "node:fs";
import { Session } from "node:inspector";

process.on("exit", () => {
  const urls = [];
  const session = new Session();
  session.connect();
  session.on("Debugger.scriptParsed", ({ params }) => urls.push(params.url));
  session.post("Debugger.enable");
  session.disconnect();
  writeFileSync("loaded.txt", urls.join("\n"));
});
