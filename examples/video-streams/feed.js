// Prints the last ten minutes of made-up player reports: what each viewer fetched from peers and from the CDN.
import { randomInt } from "node:crypto";

const REPORT_EVERY_MS = 10_000;
const SPAN_MS = 600_000;

// The larger an audience, the more peers there are to fetch from.
const STREAMS = [
  { id: "cup-final", audience: 120, p2pPercentMax: 95 },
  { id: "evening-news", audience: 30, p2pPercentMax: 60 },
  { id: "bird-box", audience: 3, p2pPercentMax: 10 },
];

const endMs = Date.now();
for (let startMs = endMs - SPAN_MS; startMs < endMs; startMs += REPORT_EVERY_MS) {
  for (const { id, audience, p2pPercentMax } of STREAMS) {
    for (let report = 0; report < audience; report++) {
      const bytes = randomInt(2_000_000, 6_000_000);
      const p2pBytes = Math.round((bytes * randomInt(Math.floor(p2pPercentMax / 2), p2pPercentMax)) / 100);
      const event = {
        // Reports arrive up to ten seconds out of order.
        time: new Date(startMs + randomInt(REPORT_EVERY_MS)).toISOString(),
        stream_id: id,
        user_id: `${id}-fan-${randomInt(audience * 3)}`,
        p2p_bytes: p2pBytes,
        cdn_bytes: bytes - p2pBytes,
      };
      console.log(JSON.stringify(event));
    }
  }
}
