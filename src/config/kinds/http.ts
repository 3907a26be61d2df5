/** The kinds of value that say where and how to reach a service. */
import { type SettingKind, list, Misfit, textual } from "./kinds.js";

/** `judge` gives the reason to refuse an address that is well formed. */
export function httpUrl(judge?: (url: URL) => string | undefined): SettingKind<string, string, ""> {
  return textual("URL", (value) => {
    if (!/^https?:\/\/\S+$/i.test(value) || !URL.canParse(value)) {
      return new Misfit("is not a URL that begins with http:// or https://");
    }
    const why = judge?.(new URL(value));
    return why === undefined ? value : new Misfit(why);
  });
}

export function withoutLogin(instead: string): (url: URL) => string | undefined {
  return (url) => (url.username === "" && url.password === "" ? undefined : `holds a login; ${instead}`);
}

export const influxUrl = httpUrl((url) => {
  if (/\/(?:api\/v[23](?:\/write\w*)?|write)\/*$/.test(url.pathname) || url.search !== "" || url.hash !== "") {
    return "is more than the server's address; leave out /api/v2, /write and any ?query, which Weir adds";
  }
  return withoutLogin("give it as INFLUX_USERNAME and INFLUX_PASSWORD")(url);
});

export const storageUrl = textual("FOLDER|s3://BUCKET/PREFIX", (value) => {
  const fits = !value.includes("://") || /^(?:s3:\/\/[a-z\d][\w.-]*(?:\/.*)?|file:\/\/(?:localhost)?\/.*)$/.test(value);
  return fits ? value : new Misfit("is not a folder, a file:///folder or an s3://bucket/prefix");
});

const HEADER_START = /(?:[,\n]|^)\s*(?=[\w-]+\s*:(?!\/\/))/;
const HEADER = /^([\w!#$%&'*+.^`|~-]+)\s*[:=]\s*(.*)$/s;

function headerEntries(value: string): [string, unknown][] | undefined {
  if (value.startsWith("{")) {
    try {
      return Object.entries(JSON.parse(value) as object);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      return undefined;
    }
  }
  // A list keeps to the sign that its first header uses, so a value may hold the other one.
  const start = /^[\w-]+\s*=/.test(value) ? /[,\n]\s*(?=[\w-]+\s*=)/ : HEADER_START;
  const items = value.split(start).filter((item) => item !== "");
  const matches = items.map((item) => HEADER.exec(item.trim()));
  return matches.every((match) => match !== null) ? matches.map(([, name = "", text]) => [name, text]) : undefined;
}

export const headers: SettingKind<Record<string, string>, string | Readonly<Record<string, string>>, ""> = {
  placeholder: "NAME: VALUE,...",
  suffix: "",
  parse(value) {
    const entries = headerEntries(value);
    if (entries === undefined) return new Misfit('is neither "Name: value, Other: value" nor a JSON object');
    const isSendable = (entry: [string, unknown]): entry is [string, string] =>
      /^[\w!#$%&'*+.^`|~-]+$/.test(entry[0]) && typeof entry[1] === "string" && /^[\t -~]*$/.test(entry[1]);
    if (entries.every(isSendable)) return Object.fromEntries(entries);
    return new Misfit("holds a header that HTTP cannot carry; names are one word, and values one line of ASCII");
  },
  spell: (option) => (option?.constructor === Object ? JSON.stringify(option) : undefined),
  toOption: (value) => value,
};

export const retryCauses = list<string, string | number>("CAUSE", (item) =>
  /^(?:timeout|network|empty|[1-5](?:xx|\d\d))$/i.test(item)
    ? item.toLowerCase()
    : new Misfit("is not a comma list of timeout, network, empty and statuses such as 429 or 5xx"),
);
