// python3 test/engine/windows/zone-edges.py 1973 2037 | npx tsx test/engine/windows/all-zones.ts
// The system and Node.js may have different releases of the time zone database, and then differ in the latest changes.
import { createInterface } from "node:readline";
import { differences, type ZoneEdges } from "./zone-edges.js";

const counts = { zones: 0, changes: 0, differences: 0 };
for await (const line of createInterface({ input: process.stdin })) {
  const expected = JSON.parse(line) as ZoneEdges;
  const found = differences(expected);
  if (found.length > 0) console.log(`${found.length} like ${found[0]}`);
  counts.zones++;
  counts.changes += expected.changes.length;
  counts.differences += found.length;
}
console.log(counts);
process.exitCode = counts.differences > 0 ? 1 : 0;
