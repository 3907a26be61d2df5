const BASE = /* css */ `
:root {
  color-scheme: light dark;
  --page: #f6f7f8; --card: #fff; --ink: #17212b; --soft: #5b6773; --rule: #e3e7eb; --edge: #8794a1;
  --accent: #1769aa; --ok: #16724a; --behind: #946200; --problem: #b92f29;
  --series-0: #1f77c4; --series-1: #d9730d; --series-2: #12947c; --series-3: #a44fc0; --series-4: #6b7785;
  --control: 2.125rem;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1419; --card: #171e26; --ink: #e6ebf0; --soft: #97a4b1; --rule: #29333e; --edge: #64717e;
    --accent: #6cb6f5; --ok: #4cc38a; --behind: #e5b454; --problem: #ff8a80;
    --series-0: #6cb6f5; --series-1: #f5a55b; --series-2: #45c9ae; --series-3: #d198e6; --series-4: #a9b4bf;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 68rem; margin: auto; padding: 1.5rem clamp(1rem, 4vw, 2rem) 1rem;
  background: var(--page); color: var(--ink);
  font: 0.9375rem/1.5 Inter, system-ui, sans-serif; overflow-wrap: break-word;
}
a { color: var(--accent); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
h2 { font-size: 0.875rem; font-weight: 600; }
h3 { font-size: inherit; font-weight: 600; }
h3 span, .note, .axis, .figure, .ticks, .empty, label, footer, .head th, .ledger dt {
  color: var(--soft); font-size: 0.8125rem; font-weight: 400;
}
.nil { color: var(--soft); }
code, pre { font: 0.8125rem/1.5 ui-monospace, monospace; color: var(--ink); overflow-wrap: anywhere; }
code { display: inline-block; padding: 0 0.25rem; border-radius: 0.25rem; background: color-mix(in srgb, var(--soft) 12%, transparent); }
pre {
  margin-top: 0.375rem; padding: 0.5rem 0.75rem; border: 1px solid var(--rule); border-radius: 0.5rem;
  background: var(--page); white-space: pre-wrap;
}
.card {
  min-width: 0; padding: 1rem 1.125rem; border: 1px solid var(--rule); border-radius: 0.75rem; background: var(--card);
}
.tag, h3 .tag {
  display: inline-block; padding: 0 0.5rem; border-radius: 1rem; font-size: 0.75rem; white-space: nowrap;
  color: var(--accent); background: color-mix(in srgb, var(--accent) 10%, transparent);
}
.tag.alarm { --accent: var(--problem); }
input, button {
  min-width: var(--control); min-height: var(--control); padding: 0 0.75rem; border: 1px solid var(--edge);
  border-radius: 0.5rem; background: var(--card); color: var(--ink); font: inherit; font-size: 0.875rem;
}
::placeholder { color: var(--soft); }
button, summary { cursor: pointer; touch-action: manipulation; }
footer { display: flex; gap: 0 1rem; align-items: center; }
footer span { flex: 1; }
footer a { min-width: var(--control); line-height: var(--control); text-align: center; }
/* A finger needs 44 px, and a phone zooms in on a field with smaller type than 16 px. */
@media (pointer: coarse), (max-width: 40rem) { :root { --control: 2.75rem; } input { font-size: 1rem; } }
`;

const TOP = /* css */ `
#announcement { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
#replica { display: flex; gap: 0.75rem; align-items: baseline; color: var(--soft); }
#replica b { color: var(--ink); font-size: 1.0625rem; }
#replica .job { flex: 1; min-width: 0; }
#lost:not(:empty) {
  position: sticky; top: 0.5rem; z-index: 1; margin-bottom: 1rem; padding: 0.75rem 1rem;
  border-radius: 0.5rem; background: var(--problem); color: var(--page); font-weight: 600;
}
/* What is out of date loses its colour. Its words stay as legible as they were. */
.lost #summary#summary { --tone: var(--soft); }
.lost :is(h1, .figure b) { color: var(--soft); }
.lost .chart { --accent: var(--soft); }

#summary { --tone: var(--soft); margin: 1.75rem 0; padding-left: 1.75rem; position: relative; }
#summary.ok { --tone: var(--ok); }
#summary.behind { --tone: var(--behind); }
#summary.problem { --tone: var(--problem); }
h1 {
  font-size: clamp(1.375rem, 2.5vw, 1.625rem); line-height: 1.25; font-weight: 600; letter-spacing: -0.02em;
  text-wrap: pretty;
}
h1::before {
  content: ""; position: absolute; left: 0.125rem; margin-top: calc(0.625em - 0.4375rem);
  width: 0.875rem; height: 0.875rem; border-radius: 50%; background: var(--tone);
  box-shadow: 0 0 0 0.25rem color-mix(in srgb, var(--tone) 20%, transparent);
}
#summary p { margin-top: 0.375rem; color: var(--soft); }
#summary .finding p { color: var(--ink); }
.finding h2 { margin: 0.875rem 0 -0.25rem; font-size: 1rem; }
.finding h2::before {
  content: ""; position: absolute; left: 0.3125rem; margin-top: 0.5rem;
  width: 0.5rem; height: 0.5rem; border-radius: 50%; background: var(--tone);
}
#summary pre { background: var(--card); }

#tiles { display: grid; gap: 1rem; grid-template-columns: repeat(4, minmax(0, 1fr)); }
#tiles .card { display: flex; flex-direction: column; }
.figure b {
  color: var(--ink); font-size: 1.625rem; font-weight: 600; letter-spacing: -0.02em; font-variant-numeric: tabular-nums;
}
.axis { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 0.5rem; margin-top: 0.25rem; }
#countdown .note { min-height: 3em; }
#countdown .axis { margin-top: auto; padding-top: 0.25rem; overflow-wrap: anywhere; }
.chart { display: block; width: 100%; height: 2.5rem; margin-top: auto; border-bottom: 1px solid var(--rule); }
.chart polygon { fill: var(--accent); opacity: 0.12; }
.chart polyline {
  fill: none; stroke: var(--accent); stroke-width: 1.75; stroke-linejoin: round; vector-effect: non-scaling-stroke;
}
@media (max-width: 48rem) {
  #tiles { gap: 0.75rem; grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .card { padding: 0.875rem; }
  .figure b { font-size: 1.375rem; }
  .chart { height: 2rem; }
  #tiles :is(.axis, .note) { font-size: 0.75rem; }
}
`;

const QUERIES = /* css */ `
#queries { display: grid; gap: 1rem; grid-template-columns: minmax(0, 1fr); margin: 1.75rem 0 1rem; }
#computes, #finder, #access, .query header {
  display: flex; flex-wrap: wrap; gap: 0.5rem 1rem; align-items: center; justify-content: space-between;
}
#computes > *, .query header > * { min-width: 0; }
#computes h2 { font-size: 1.125rem; letter-spacing: -0.01em; }
.query h3 { font-size: 1rem; }
#access { gap: 0.25rem 0.5rem; justify-content: end; }
#access label { max-width: 12.5rem; line-height: 1.25; text-align: right; }
#token { width: 10rem; }
#unlocked { --accent: var(--ok); padding: 0.125rem 0.625rem; font-size: 0.8125rem; font-weight: 600; }
#refusal { flex-basis: 100%; width: 0; color: var(--problem); font-size: 0.8125rem; text-align: right; }
#refusal:empty { position: absolute; }
.outline { color: var(--soft); font-size: 0.875rem; overflow-wrap: anywhere; }
.outline b { display: inline-block; color: var(--ink); font-weight: 500; }
.query header { row-gap: 0; align-items: baseline; }
.query header .note { font-variant-numeric: tabular-nums; }

.results { display: grid; gap: 1rem 1.5rem; grid-template-columns: minmax(0, 1fr) 16rem; margin-top: 0.75rem; }
.results:has(> .plot:first-child) { margin-top: 1.25rem; }
.fields, .empty { grid-column: 1 / -1; }
.empty { padding: 1rem; border-radius: 0.5rem; background: var(--page); text-align: center; }
.fields { display: flex; flex-wrap: wrap; gap: 0.375rem; }
.fields button { border-color: var(--rule); color: var(--soft); font-size: 0.8125rem; overflow-wrap: anywhere; }
.fields [aria-pressed="true"] {
  border-color: var(--accent); color: var(--accent); background: color-mix(in srgb, var(--accent) 8%, transparent);
}
.plot { display: grid; gap: 0 0.5rem; grid-template-columns: auto minmax(0, 1fr); align-content: start; }
.ticks { display: flex; flex-direction: column; justify-content: space-between; min-width: 2rem; text-align: right; }
.ticks span { line-height: 0; }
.plot svg { width: 100%; height: 7.5rem; overflow: visible; }
.plot .axis { grid-column: 2; }
.plot path { fill: none; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
.plot .rules { stroke: var(--rule); }
.plot .line { stroke: var(--series); stroke-width: 2; }
.plot .dot { stroke: var(--series); stroke-width: 7; }
.plot .target { stroke: var(--series); stroke-opacity: 0; stroke-width: 14; cursor: pointer; }
.plot .target:hover { stroke-opacity: 0.45; }
${[0, 1, 2, 3, 4].map((at) => `.series-${at} { --series: var(--series-${at}); }`).join("\n")}
.legend dl { margin-top: -0.625rem; }
.legend dt { position: relative; min-width: 0; padding-left: 1rem; overflow-wrap: anywhere; }
.legend dt::before {
  content: ""; position: absolute; left: 0; top: 0.5em; width: 0.5rem; height: 0.5rem; border-radius: 50%;
  background: var(--series);
}
.legend .note { margin-top: 0.25rem; }
.legend dd { font-weight: 600; }
.legend div:has(button) { align-items: baseline; padding: 0; }
.legend button {
  padding: 0; border: 0; background: none; font-weight: 600; text-align: right; text-decoration: underline dotted;
}

#explanation { margin-top: 0.75rem; padding: 0.75rem 1rem; border: 1px solid var(--rule); border-radius: 0.5rem; }
#explanation header { display: flex; flex-wrap: nowrap; align-items: center; justify-content: space-between; gap: 1rem; }
#explanation button { flex: none; }
#explanation dl { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: 0.25rem 1rem; }
#explanation dd, #explanation td { white-space: pre-wrap; overflow-wrap: anywhere; }
#explanation dd { text-align: left; }
#explanation table { max-width: 30rem; }

dl.ledger {
  display: grid; grid-template-columns: repeat(auto-fit, minmax(5.5rem, 1fr)); gap: 0.5rem;
  margin-top: 0.75rem; padding-top: 0.75rem; border-top: 1px solid var(--rule);
}
dl.ledger div { display: block; padding: 0; }
.ledger dt { font-size: 0.75rem; white-space: nowrap; }
.ledger dd { font-weight: 500; }
summary { width: fit-content; min-width: 4rem; line-height: var(--control); color: var(--accent); font-size: 0.8125rem; }
details { margin: 0.25rem 0 -0.5rem; }
details pre { margin: 0 0 0.5rem; }
@media (max-width: 48rem) {
  .results { grid-template-columns: minmax(0, 1fr); }
}
@media (max-width: 40rem) {
  #access:has(#token), #access label, #find { flex-basis: 100%; max-width: none; text-align: left; }
  #token { flex: 1; }
  #refusal { text-align: left; }
}
`;

const CARDS = /* css */ `
#cards { display: flex; flex-wrap: wrap; gap: 1rem; margin-bottom: 0.5rem; }
#cards .card { flex: 1 1 19rem; overflow-x: auto; }
#cards :is(#partitions, #letters) { flex-basis: 24rem; }
#cards :is(#shards, #quotes) { flex-basis: 100%; }
#cards .note { margin-top: 0.375rem; }
table, dl { width: 100%; margin-top: 0.5rem; border-collapse: collapse; font-size: 0.875rem; }
td, dd { font-variant-numeric: tabular-nums; }
th, td { padding: 0.3125rem 0.75rem 0.3125rem 0; text-align: left; font-weight: 400; vertical-align: baseline; }
tr > :last-child { padding-right: 0; }
th[scope="row"], .long { overflow-wrap: anywhere; }
tr + tr { border-top: 1px solid var(--rule); }
.number { text-align: right; white-space: nowrap; }
#shards th[scope="row"] { white-space: nowrap; }
#letters th .nil { margin-left: 0.25rem; font-size: 0.8125rem; }
.columns { display: flex; flex-wrap: wrap; gap: 0 1.5rem; }
.columns > * { flex: auto; width: auto; }
dl div { display: flex; justify-content: space-between; gap: 0.5rem; padding: 0.0625rem 0; }
dl .total { margin-bottom: 0.25rem; padding-bottom: 0.25rem; border-bottom: 1px solid var(--rule); font-weight: 600; }
#cards dd, .legend dd { white-space: nowrap; }
#quotes pre { line-break: anywhere; }
#quotes article { margin-top: 0.75rem; font-size: 0.875rem; }
@media (max-width: 48rem) {
  #shards .head { display: none; }
  #shards tr { display: flex; flex-wrap: wrap; gap: 0 0.75rem; padding: 0.5rem 0; }
  #shards :is(th, td) { padding: 0; }
  #shards :is(th, .long) { flex-basis: 100%; }
  #shards th { font-weight: 600; }
  #shards [data-name]::before { content: attr(data-name) " "; }
  #shards td::before { color: var(--soft); }
}
`;

export const STYLE = BASE + TOP + QUERIES + CARDS;
