/** Small pieces that several cards use. */
import { formatNumber, formatTime } from "../../../base/format.js";
import { html, type Markup } from "./html.js";

const NAMES_SHOWN_MAX = 6;

/** The date is left out where it is today's. */
export function moment(timeMs: number | null, nowMs: number): Markup {
  if (timeMs === null) return html`none yet`;
  const iso = formatTime(timeMs);
  const [date, time = ""] = iso.split("T");
  const isToday = formatTime(nowMs).startsWith(`${date}T`);
  return html`<time datetime="${iso}">${!isToday && `${date} `}${time.slice(0, 8)}</time>`;
}

export function head(texts: readonly string[], numbers: readonly string[]): Markup {
  return html`<tr class="head">
    ${texts.map((name) => html`<th scope="col">${name}</th>`)}
    ${numbers.map((name) => html`<th scope="col" class="number">${name}</th>`)}
  </tr>`;
}

/** The user's own names, set apart from the words around them. */
export function names(all: readonly string[], shownMax = NAMES_SHOWN_MAX): Markup {
  const shown = all.slice(0, shownMax).map((name, at) => html`${at > 0 && ", "}<b>${name}</b>`);
  return html`${shown}${all.length > shownMax && ` and ${formatNumber(all.length - shownMax)} more`}`;
}

/** Weir's sentences put commands between backticks. */
export function withCode(sentence: string): Markup {
  return html`${sentence.split("`").map((piece, at) => (at % 2 === 1 ? html`<code>${piece}</code>` : piece))}`;
}
