/** `Intl` gives a zone's abbreviation only in a locale where it is in use. */
const LOCALES = ["en-US", "en-GB", "en-CA", "en-AU", "en-NZ", "en-IE", "en-IN", "en-ZA", "en-SG", "en-HK", "id"];

/** What the tz database has and those locales lack: the name of standard time, and of summer time. */
const OTHERS: Readonly<Record<string, readonly string[]>> = {
  "America/Havana": ["CST", "CDT"],
  "Asia/Jerusalem": ["IST", "IDT"],
  "Asia/Karachi": ["PKT"],
  "Asia/Macau": ["CST"],
  "Asia/Manila": ["PST"],
  "Asia/Seoul": ["KST"],
  "Asia/Shanghai": ["CST"],
  "Asia/Taipei": ["CST"],
  "Asia/Tokyo": ["JST"],
  "Europe/Moscow": ["MSK"],
};

/** Gives what a zone's clock is called at a time, such as EDT, in capitals. It is slow. */
export function abbreviationsOf(timeZone: string): (timeMs: number) => string[] {
  const formats = LOCALES.map((locale) => new Intl.DateTimeFormat(locale, { timeZone, timeZoneName: "short" }));
  const long = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "long" });
  const others = OTHERS[long.resolvedOptions().timeZone];
  return (timeMs) => {
    const nameIn = (format: Intl.DateTimeFormat): string =>
      format.formatToParts(timeMs).find(({ type }) => type === "timeZoneName")?.value ?? "";
    const other = others?.[/Daylight|Summer/.test(nameIn(long)) ? 1 : 0];
    return other === undefined ? formats.map((format) => nameIn(format).toUpperCase()) : [other];
  };
}
