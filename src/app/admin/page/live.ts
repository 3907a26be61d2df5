/**
 * The page's script. The browser gets the text of these functions, so they may use one another and the browser's
 * globals, and nothing else. The few DOM types are declared here, which keeps the DOM out of the server's types.
 */

interface Element {
  readonly id: string;
  readonly outerHTML: string;
  textContent: string;
  value: string;
  replaceWith(other: Element): void;
  addEventListener(type: "submit", listener: (event: { preventDefault(): void }) => void): void;
}

interface Document {
  title: string;
  getElementById(id: string): Element | null;
  querySelectorAll(selector: string): Iterable<Element>;
}

declare const document: Document & { readonly body: { className: string } };
declare const location: { readonly origin: string; readonly pathname: string };
declare const DOMParser: new () => { parseFromString(source: string, type: "text/html"): Document };
declare function getSelection(): { readonly isCollapsed: boolean; containsNode(node: Element, partly: true): boolean };

/** The token lives here alone, and is gone with the tab. */
interface Session {
  token: string;
  heardAt: Date;
}

async function keepLive(everyMs: number, patienceMs: number): Promise<never> {
  const session: Session = { token: "", heardAt: new Date() };
  document.getElementById("unlock")?.addEventListener("submit", (event) => {
    event.preventDefault();
    const input = document.getElementById("token") as Element;
    [session.token, input.value] = [input.value, ""];
    say("refusal", "");
  });
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, everyMs));
    const page = await load(session, patienceMs);
    if (page) show(page);
    else document.title = "No contact · Weir";
    const since = session.heardAt.toISOString().slice(11, 19);
    document.body.className = page ? "" : "lost";
    say("lost", page ? "" : `No contact with Weir since ${since} UTC. What you see is from then. Still trying.`);
  }
}

async function load(session: Session, patienceMs: number): Promise<Document | undefined> {
  const { token } = session;
  try {
    const response = await fetch(location.origin + location.pathname, {
      headers: token === "" ? {} : { authorization: `Bearer ${token}` },
      signal: AbortSignal.timeout(patienceMs),
    });
    if (response.status === 401 && token !== "") {
      if (session.token === token) session.token = "";
      say("refusal", "That is not this job's token.");
      return await load(session, patienceMs);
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

/** Replaces the parts that have changed, but not one in which the reader has selected text. */
function show(page: Document): void {
  const selection = getSelection();
  document.title = page.title;
  say("announcement", page.getElementById("announcement")?.textContent ?? "");
  for (const part of page.querySelectorAll("[data-live]")) {
    const old = document.getElementById(part.id);
    if (old === null || old.outerHTML === part.outerHTML) continue;
    if (selection.isCollapsed || !selection.containsNode(old, true)) old.replaceWith(part);
  }
}

/** A screen reader speaks each change of these elements, so the same words are not set twice. */
function say(id: string, words: string): void {
  const element = document.getElementById(id);
  if (element && element.textContent !== words) element.textContent = words;
}

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;

export const SCRIPT = `${[keepLive, load, show, say].join("\n")}\n${keepLive.name}(${REFRESH_MS}, ${PATIENCE_MS});`;
