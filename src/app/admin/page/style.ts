export const STYLE = /* css */ `
:root {
  color-scheme: light dark;
  --page: #f6f7f8; --card: #fff; --ink: #17212b; --soft: #5b6773; --rule: #e3e7eb;
  --accent: #1769aa; --ok: #18794e; --behind: #946200; --problem: #c2362f;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1419; --card: #171e26; --ink: #e6ebf0; --soft: #97a4b1; --rule: #29333e;
    --accent: #6cb6f5; --ok: #4cc38a; --behind: #e5b454; --problem: #ff8a80;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 68rem; margin: auto; padding: 1.5rem clamp(1rem, 4vw, 2rem);
  background: var(--page); color: var(--ink);
  font: 0.9375rem/1.5 Inter, system-ui, sans-serif; overflow-wrap: break-word;
}
a { color: var(--accent); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
[hidden] { display: none !important; }
#announcement { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }

header { display: flex; gap: 0.75rem; align-items: baseline; color: var(--soft); }
header b { color: var(--ink); font-size: 1.0625rem; }
header .job { flex: 1; min-width: 0; }
#lost:not(:empty) {
  position: sticky; top: 0.5rem; z-index: 1; margin-bottom: 1rem; padding: 0.75rem 1rem;
  border-radius: 0.5rem; background: var(--problem); color: var(--page); font-weight: 600;
}
.lost main { filter: grayscale(1); opacity: 0.7; }

#summary { --tone: var(--soft); margin: 1.75rem 0; padding-left: 1.75rem; position: relative; }
#summary.ok { --tone: var(--ok); }
#summary.behind { --tone: var(--behind); }
#summary.problem { --tone: var(--problem); }
h1 {
  font-size: clamp(1.375rem, 2.5vw, 1.625rem); line-height: 1.25; font-weight: 600; letter-spacing: -0.02em;
  text-wrap: balance;
}
h1::before {
  content: ""; position: absolute; left: 0.125rem; margin-top: calc(0.625em - 0.4375rem);
  width: 0.875rem; height: 0.875rem; border-radius: 50%; background: var(--tone);
  box-shadow: 0 0 0 0.25rem color-mix(in srgb, var(--tone) 20%, transparent);
}
#summary p { margin-top: 0.375rem; color: var(--soft); }
#summary .advice { color: var(--ink); }

.grid { display: grid; gap: 1rem; margin-bottom: 1rem; grid-template-columns: minmax(0, 1fr); }
@media (min-width: 40rem) { #charts { grid-template-columns: repeat(3, minmax(0, 1fr)); } }
@media (min-width: 56rem) {
  #cards { grid-template-columns: repeat(2, minmax(0, 1fr)); }
  #shards, #queries, #quotes { grid-column: 1 / -1; }
}
.card { padding: 1rem 1.125rem; border: 1px solid var(--rule); border-radius: 0.75rem; background: var(--card); }
h2 { font-size: 0.875rem; font-weight: 600; }
h3 { font-size: inherit; }
h3 span, .note, .axis, .figure, footer, .head th { color: var(--soft); font-size: 0.8125rem; font-weight: 400; }
.note { margin-top: 0.25rem; }
.figure b { color: var(--ink); font-size: 1.625rem; font-weight: 600; letter-spacing: -0.02em; }
.axis { display: flex; justify-content: space-between; margin-top: 0.25rem; }
.chart { display: block; width: 100%; height: 3.5rem; border-bottom: 1px solid var(--rule); }
.chart polygon { fill: var(--accent); opacity: 0.12; }
.chart polyline {
  fill: none; stroke: var(--accent); stroke-width: 1.75; stroke-linejoin: round; vector-effect: non-scaling-stroke;
}

table, dl { width: 100%; margin-top: 0.5rem; border-collapse: collapse; font-size: 0.875rem; }
td, dd { font-variant-numeric: tabular-nums; }
th, td { padding: 0.3125rem 0.75rem 0.3125rem 0; text-align: left; font-weight: 400; vertical-align: baseline; }
tr > :last-child { padding-right: 0; }
th[scope="row"] { overflow-wrap: anywhere; }
tr + tr { border-top: 1px solid var(--rule); }
.number { text-align: right; white-space: nowrap; }
.tag {
  display: inline-block; padding: 0 0.5rem; border-radius: 1rem; font-size: 0.75rem; white-space: nowrap;
  color: var(--accent); background: color-mix(in srgb, var(--accent) 10%, transparent);
}
.tag.silent { --accent: var(--problem); }
#cards .card { overflow-x: auto; }
@media (max-width: 40rem) {
  .chart { height: 2.25rem; }
  #shards :is(th, td) { padding-right: 0.375rem; font-size: 0.75rem; overflow-wrap: normal; }
  #shards .head th, #shards .tag { white-space: normal; }
  #shards .tag { padding: 0 0.25rem; border-radius: 0.5rem; }
}
#queries td { white-space: nowrap; }
#queries .head .number { white-space: normal; }
@media (max-width: 56rem) {
  #queries .head { display: none; }
  #queries tr { display: flex; flex-wrap: wrap; gap: 0 0.75rem; padding: 0.3125rem 0; }
  #queries th { flex-basis: 100%; padding: 0; font-weight: 600; }
  #queries td { padding: 0; font-size: 0.8125rem; }
  #queries td.nil { display: none; }
  #queries td::before { content: attr(data-name) " "; color: var(--soft); }
}
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(8.5rem, 1fr)); gap: 0 1.5rem; }
dl div { display: flex; justify-content: space-between; gap: 0.5rem; padding: 0.0625rem 0; }
dl .total { margin-bottom: 0.25rem; padding-bottom: 0.25rem; border-bottom: 1px solid var(--rule); font-weight: 600; }
.nil { color: var(--soft); }
article { margin-top: 0.75rem; font-size: 0.875rem; }
pre {
  margin-top: 0.375rem; padding: 0.5rem 0.75rem; border: 1px solid var(--rule); border-radius: 0.5rem;
  background: var(--page); font: 0.8125rem/1.5 ui-monospace, monospace; white-space: pre-wrap; overflow-wrap: anywhere;
}

footer, form { display: flex; flex-wrap: wrap; gap: 0.5rem; align-items: center; }
footer { justify-content: space-between; }
input, button {
  padding: 0.375rem 0.75rem; border: 1px solid var(--soft); border-radius: 0.5rem;
  background: var(--card); color: var(--ink); font: inherit;
}
button { cursor: pointer; }
#refusal { color: var(--problem); }
`;
