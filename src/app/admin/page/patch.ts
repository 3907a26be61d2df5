/**
 * Makes what is shown equal to a new drawing of it, and changes as little as it can. The nodes stay, and with them the
 * reader's selection, focus and scrolling. It runs in the browser: see `live.ts`.
 */
import type { DomElement, DomNode, DomText } from "./dom.js";

/** The reader decides which details are open, and the script what an element with `data-kept` says. */
export function patch(shown: DomElement, drawn: DomElement): void {
  if (shown.isEqualNode(drawn) || shown.hasAttribute("data-kept")) return;
  for (const name of new Set([...shown.getAttributeNames(), ...drawn.getAttributeNames()])) {
    const value = drawn.getAttribute(name);
    if (name === "open" || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
  const rest = [...shown.childNodes];
  const children = [...drawn.childNodes];
  const ids = new Set(children.map(({ id }) => id));
  for (const child of children) {
    const at = placeOfTwin(child, rest, ids);
    if (at < 0) {
      shown.insertBefore(child, rest[0] ?? null);
      continue;
    }
    for (const gone of rest.splice(0, at)) gone.remove();
    if (child.id === undefined) patchText(rest.shift() as DomText, (child as DomText).data);
    else patch(rest.shift() as DomElement, child as DomElement);
  }
  for (const gone of rest) gone.remove();
}

/** A node with no id is not looked for beyond one whose id is still wanted, and a text only in its own place. */
function placeOfTwin({ nodeName, id }: DomNode, rest: readonly DomNode[], ids: ReadonlySet<unknown>): number {
  for (const [at, node] of rest.entries()) {
    if (node.nodeName === nodeName && node.id === id) return at;
    if (id === undefined || (id === "" && node.id && ids.has(node.id))) break;
  }
  return -1;
}

/** The new characters go in before the old ones go out, so a selection around them keeps its ends. */
function patchText(shown: DomText, text: string): void {
  const { data } = shown;
  if (data === text) return;
  const shortest = Math.min(data.length, text.length);
  let [same, sameAtEnd] = [0, 0];
  while (same < shortest && data[same] === text[same]) same++;
  while (same + sameAtEnd < shortest && data.at(-1 - sameAtEnd) === text.at(-1 - sameAtEnd)) sameAtEnd++;
  shown.insertData(same, text.slice(same, text.length - sameAtEnd));
  shown.deleteData(text.length - sameAtEnd, data.length - same - sameAtEnd);
}

export const PATCH_SOURCE = [patch, placeOfTwin, patchText].join("\n");
