/**
 * The page's script. The browser gets the text of these functions and those of `patch.ts`, so they may use one another
 * and the browser's globals, and nothing else.
 */
import type { DomDocument } from "./dom.js";
import { patch, PATCH_SOURCE } from "./patch.js";

declare const document: DomDocument;
declare const location: { readonly origin: string; readonly pathname: string };
declare const DOMParser: new () => { parseFromString(source: string, type: "text/html"): DomDocument };

interface Session {
  /** It lives here alone, and is gone with the tab. */
  token: string;
  /** What the reader has set in the controls that have a name. The server draws the page by it. */
  readonly choices: URLSearchParams;
  heardAt: Date;
  /** Aborted once the reader has done something, which makes the request under way and the pause obsolete. */
  turn: AbortController;
}

async function keepLive(everyMs: number, patienceMs: number): Promise<never> {
  const session: Session = {
    token: "",
    choices: new URLSearchParams(),
    heardAt: new Date(),
    turn: new AbortController(),
  };
  listen(session);
  for (;;) {
    const { signal } = (session.turn = new AbortController());
    const pause = new Promise((resolve) => {
      setTimeout(resolve, everyMs);
      signal.addEventListener("abort", resolve);
    });
    const page = await load(session, AbortSignal.any([signal, AbortSignal.timeout(patienceMs)]));
    if (signal.aborted) continue;
    if (page) show(page);
    else showLost(session.heardAt);
    await pause;
  }
}

function listen(session: Session): void {
  document.addEventListener("submit", (event) => {
    event.preventDefault();
    const input = document.getElementById("token");
    const token = input?.value.trim() ?? "";
    // No header can carry other characters, and no token has them.
    session.token = /^[!-~]+$/.test(token) ? token : "";
    say("refusal", session.token === token ? "" : "That is not this job's token.");
    if (input) input.value = "";
    // Locking must work with no contact too.
    for (const part of document.querySelectorAll("[data-private]")) part.remove();
    session.turn.abort();
  });
  document.addEventListener("click", ({ target }) => {
    const point = target.getAttribute("data-point");
    if (point === null) return;
    session.choices.set("explain", `${point}.${Date.now()}`);
    session.turn.abort();
  });
  for (const type of ["click", "input"]) {
    document.addEventListener(type, ({ target: { name, value } }) => {
      if (!name || session.choices.get(name) === value) return;
      session.choices.set(name, value);
      session.turn.abort();
    });
  }
}

async function load(session: Session, signal: AbortSignal): Promise<DomDocument | undefined> {
  const { token, choices } = session;
  const url = new URL(location.origin + location.pathname);
  url.search = choices.toString();
  try {
    const response = await fetch(url, { headers: token === "" ? {} : { authorization: `Bearer ${token}` }, signal });
    if (response.status === 401 && token !== "" && session.token === token) {
      session.token = "";
      say("refusal", "That is not this job's token.");
      return await load(session, signal);
    }
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    // A proxy in front may answer for a server that is gone.
    if (!response.ok || page.getElementById("summary") === null) return undefined;
    session.heardAt = new Date();
    return page;
  } catch (error) {
    if (error instanceof TypeError || error instanceof DOMException) return undefined;
    throw error;
  }
}

function show(page: DomDocument): void {
  const focused = document.activeElement;
  const [icon, newIcon] = [document.getElementById("icon"), page.getElementById("icon")];
  if (icon && newIcon) patch(icon, newIcon);
  document.title = page.title;
  patch(document.body, page.body);
  // A control that has moved is made anew, and the token's field gives way to its button.
  if (focused?.isConnected !== false) return;
  document.getElementById(focused.id === "token" ? "lock" : focused.id)?.focus({ preventScroll: true });
}

/** The next page that arrives undoes all this. */
function showLost(heardAt: Date): void {
  const since = heardAt.toISOString().slice(11, 19);
  const icon = document.getElementById("icon");
  icon?.setAttribute("href", icon.getAttribute("data-lost") ?? "");
  document.title = "No contact · Weir";
  document.body.className = "lost";
  say("lost", `No contact with Weir since ${since} UTC. What you see is from then. Still trying.`);
}

/** A screen reader speaks each change of these elements, so the same words are not set twice. */
function say(id: string, words: string): void {
  const element = document.getElementById(id);
  if (element && element.textContent !== words) element.textContent = words;
}

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;

export const SCRIPT = [
  ...[PATCH_SOURCE, keepLive, listen, load, show, showLost, say],
  `${keepLive.name}(${REFRESH_MS}, ${PATIENCE_MS});`,
].join("\n");
