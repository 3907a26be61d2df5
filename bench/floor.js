// The floor: JSON.parse alone, over strings that are in memory already. Prints events per CPU-second and per second.
import { readFileSync } from "node:fs";

const PASSES = 6;
const lines = readFileSync(process.argv[2], "utf8").trimEnd().split("\n");
let bytes = 0;
const pass = () => lines.forEach((line) => (bytes += JSON.parse(line).bytes));

pass();
const [cpuBefore, startedMs] = [process.cpuUsage(), performance.now()];
for (let done = 0; done < PASSES; done++) pass();
const { user, system } = process.cpuUsage(cpuBefore);
const events = PASSES * lines.length;
const seconds = (performance.now() - startedMs) / 1000;
console.log(JSON.stringify({ perCpuSecond: events / ((user + system) / 1e6), perSecond: events / seconds, bytes }));
