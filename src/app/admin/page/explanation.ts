/** Where the point comes from that the reader has picked in a chart. */
import type { ExplanationText } from "../../../operations/explain/words.js";
import type { ChartAnswer } from "../results/explainer.js";
import { html, type Markup } from "./html.js";
import { head, withCode } from "./parts.js";

export function explanationPanel(answer: ChartAnswer): Markup {
  return html`<section id="explanation" aria-label="Where the point comes from" data-private>
    <header>
      <p role="status">${headline(answer)}</p>
      <button type="button" name="explain" value="">Close</button>
    </header>
    ${answer.kind === "explained" && details(answer.text)}
  </section>`;
}

function headline(answer: ChartAnswer): Markup {
  if (answer.kind === "working") return html`Computing the point again from Kafka…`;
  return withCode(answer.kind === "refused" ? answer.message : answer.text.verdict);
}

function details({ facts, fields }: ExplanationText): Markup {
  const fact = ([label, lines]: ExplanationText["facts"][number]): Markup =>
    html`<dt>${label}</dt>
      <dd>${lines.join("\n")}</dd>`;
  const row = ([name, ...values]: readonly string[]): Markup =>
    html`<tr>
      <th scope="row">${name}</th>
      ${values.map((value) => html`<td class="number">${value}</td>`)}
    </tr>`;
  return html`<dl>${facts.filter(([, lines]) => lines.length > 0).map(fact)}</dl>
    ${
      fields.length > 0 &&
      html`<table>
        ${head(["Field"], ["Computed", "In InfluxDB"])}${fields.map(row)}
      </table>`
    }`;
}
