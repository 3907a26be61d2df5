import { hostname } from "node:os";
import type { Page } from "playwright-core";
import { describe, expect, it } from "vitest";
import { findProgram } from "../../stack/index.js";
import { produce, until } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, QUICK, replay } from "../../support/sums-job.js";
import { startReplica } from "./admin.js";
import { faintTexts, openPage, smallControls } from "./browser.js";

const browser = await findProgram("chromium");

const TOKEN = "open-sesame";
const SECRETS = /customer-4711|literal-0815|img src|open-sesame/;
const MARKUP = `<img src=x onerror="document.title='run'"></pre><b id="injected">&amp; customer-4711`;
const HOST = "<i>customer-4711";
const SETTINGS = {
  ...{ ...QUICK, TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off", ADMIN_TOKEN: TOKEN },
  QUERIES: `SELECT count() AS events, sum(n) AS total INTO sums WHERE host <> 'literal-0815' GROUP BY time(1m), host;
    SELECT n INTO raw GROUP BY host;`,
};

const textOf = async (page: Page, selector: string) =>
  (await page.locator(selector).allInnerTexts()).join(" ").replace(/\s+/g, " ").trim();
const shows = (page: Page, selector: string) => expect.poll(() => textOf(page, selector), { timeout: 60_000 });

async function unlock(page: Page, token: string) {
  await page.getByLabel("ADMIN_TOKEN").fill(token);
  await page.keyboard.press("Enter");
}

describe.skipIf(browser.skipReason !== undefined)("the page in Chromium", () => {
  it("shows a job to its reader through an unlocking, an outage, a replay and its own end", async () => {
    const job = await newJob(SETTINGS);
    const events = [event(1, HOST, 5), event(2, HOST, 7), event(3, "bo", 2), event(61, HOST, 30), event(62, "bo", 9)];
    await produce(job.topic, [...events, MARKUP, event(121, "bo"), event(4, "bo", 100)]);
    const replica = await startReplica(job.env);
    const { page, requests, errors } = await openPage(browser.path, replica.url);
    const database = job.database.name;

    // What anybody sees.
    await shows(page, "#query-0 .ledger").toMatch(/^Events 8 Aggregated 6 Late 1 Rejected 1 Points written 4 Open/);
    await shows(page, "#query-1 .ledger").toMatch(/^Events 8 Aggregated 7 Late 0 Rejected 1 Points written 7 Memory/);
    expect(await textOf(page, "#queries .outline")).toBe(
      ["2 queries", "events, total per host in 1m windows,", "n per host for each event,"]
        .map((what) => `${what} from ${job.topic} into ${database}`)
        .join(" "),
    );
    await shows(page, "#letters").toMatch(/read 1 0 late its window had closed 1 0 weir dlq list shows the open ones/);
    for (const wrong of ["wrong", "sésame ✓"]) {
      await unlock(page, wrong);
      await shows(page, "#refusal").toBe("That is not this job's token.");
    }
    expect(await page.content()).not.toMatch(SECRETS);

    // What the token shows.
    await unlock(page, `  ${TOKEN}\u00a0 `);
    await shows(page, "#access").toBe("Unlocked Lock");
    expect(await page.evaluate("document.activeElement.id")).toBe("lock");
    await shows(page, "#quote-decode pre").toBe(MARKUP);
    expect(await textOf(page, "#letters")).not.toContain("weir dlq list");
    const legend = async (query: number) => (await page.locator(`#query-${query} .legend div`).allInnerTexts()).sort();
    expect(await legend(0)).toEqual([`host=${HOST}\n1`, "host=bo\n1"]);
    expect(await legend(1)).toEqual([`host=${HOST}\n30`, "host=bo\n1"]);
    await page.locator("#query-0 summary").click();
    expect(await textOf(page, "#query-0 pre")).toContain("WHERE host <> 'literal-0815' GROUP BY time(1m), host;");
    await page.getByRole("button", { name: "total" }).click();
    await shows(page, "#query-0 [aria-pressed=true]").toBe("total");
    expect(await legend(0)).toEqual([`host=${HOST}\n30`, "host=bo\n9"]);
    // On a scale to 30, that is 12 and 30, and 2 and 9.
    const lines = () =>
      page.evaluate(`[...document.querySelectorAll("#query-0 .line")].map((it) => it.getAttribute("d")).sort()`);
    expect(await lines()).toEqual(["M0.0 140.0h0L600.0 105.0", "M0.0 90.0h0L600.0 0.0"]);

    // Where a point comes from: by the mouse in the chart, and by the keyboard in the legend.
    const target = page.locator('#query-0 .target[d="M0.0 90.0h0"]');
    const plot = (await page.locator("#query-0 svg").boundingBox())!;
    await page.mouse.click(plot.x + 1, plot.y + (plot.height * 90) / 150);
    await shows(page, "#explanation").toMatch(/^InfluxDB holds what the events give.* 2 counted .* total 12 12$/);
    expect(await textOf(page, "#explanation")).toContain(`sums,host=${HOST} at 2026-03-10T12:00:00Z`);
    const search = `/?explain=${await target.getAttribute("data-point")}`;
    expect(await (await replica.get(search)).text()).not.toContain('<section id="explanation"');
    await page.locator("#query-0 .legend").getByRole("button", { name: "9" }).press("Enter");
    await shows(page, "#explanation").toMatch(/sums,host=bo at 2026-03-10T12:01:00Z.* total 9 9$/);
    expect(await page.locator("#query-1 [data-point]").count()).toBe(0);
    expect(await page.locator("img, i, #injected").count()).toBe(0);
    await page.getByRole("button", { name: "total" }).focus();

    // A selection from the headline down, the focus and the scrolling all outlast updates, and hold none up.
    await page.setViewportSize({ width: 320, height: 640 });
    await page.evaluate(`getSelection().setBaseAndExtent(
      document.querySelector("h1"), 0, document.querySelector("#query-0 pre").firstChild, 6); scrollTo(0, 900)`);
    const place = () => page.evaluate(`Math.round(document.activeElement.getBoundingClientRect().top)`);
    await page.evaluate(`document.activeElement.scrollIntoView()`);
    const before = await place();
    job.proxy.set("refuse");
    await produce(job.topic, [event(181, "bo")]);
    await shows(page, "h1").toMatch(/^InfluxDB unreachable for \d+ s/);
    expect(await page.title()).toMatch(/^InfluxDB unreachable for .* · Weir$/);
    expect(await textOf(page, "#summary pre")).toMatch(/^InfluxDB cannot be reached: /);
    expect(await textOf(page, "#countdown")).toBe("Next points Waiting for InfluxDB");
    expect(await page.evaluate("String(getSelection())")).toMatch(/^InfluxDB unreachable[^]*\nSELECT$/);
    expect(await page.evaluate("document.activeElement.innerText")).toBe("total");
    expect(await place()).toBeCloseTo(Number(before), -0.5);
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(320);
    expect(await smallControls(page)).toEqual([]);
    expect(await faintTexts(page)).toEqual([]);

    job.proxy.set("pass");
    await replay(["--reason", "late"], job.env);
    await shows(page, "#letters").toMatch(/read 1 0 late its window had closed 0 1$/);
    expect(await textOf(page, "#quote-late h3")).toMatch(/ replayed$/);
    await shows(page, "#query-0 .ticks").toBe("150 100 50 0");
    await page.locator(".chart polyline").nth(2).waitFor({ state: "attached" });

    await replica.process.stop();
    await page.getByRole("alert").getByText("No contact with Weir since").waitFor();
    expect(await page.title()).toBe("No contact · Weir");
    for (const colorScheme of ["dark", "light"] as const) {
      await page.emulateMedia({ colorScheme });
      expect(await faintTexts(page)).toEqual([]);
    }
    await page.getByRole("button", { name: "Lock" }).click();
    expect(await page.content()).not.toMatch(SECRETS);
    const paths = requests.map((url) => url.replace(/&explain=[\d.]+$/, ""));
    expect(new Set(paths)).toEqual(new Set([`${replica.url}/`, `${replica.url}/?field.sums=1`]));
    expect(errors).toEqual([]);
  });

  it("counts down to the points of 10 s windows, names its shards, and finds one of many queries", async () => {
    const queries = Array.from({ length: 9 }, (_, at) => `SELECT count() INTO q${at} GROUP BY time(10s);`);
    const settings = { TIME_FIELD: "time", WINDOW_GRACE: "0s", SHARDS: "2", CHECKPOINT_MIN_PAUSE: "1s" };
    const job = await newJob({ ...settings, QUERIES: queries.join("\n") }, { partitions: 2 });
    const replica = await startReplica(job.env);
    const { page, errors } = await openPage(browser.path, replica.url, { hasTouch: true });
    const process = `${hostname()}, pid ${replica.process.process.pid}`;
    await shows(page, "#shards [data-name=Process]").toBe(`${process} ${process}`);
    await shows(page, "#shards [data-name=Partitions]").toMatch(/^topic\S+:([01]) topic\S+:(?!\1)[01]$/);

    await page.getByLabel("Find a query").pressSequentially("Q8");
    await shows(page, ".query h3").toBe("q8");
    const counted: number[] = [];
    await until(async () => {
      await produce(
        job.topic,
        [0, 1].map((partition) => ({ partition, value: JSON.stringify({ time: Date.now() }) })),
      );
      const seconds = /in (\d+) s Waiting for the window to close/.exec(await textOf(page, "#countdown"))?.[1];
      if (seconds !== undefined && Number(seconds) !== counted.at(-1)) counted.push(Number(seconds));
      const hasFallen = counted.some((it, at) => it < counted[at - 1]! && counted[at - 1]! < counted[at - 2]!);
      return hasFallen && job.recorder.lines().length > 0;
    });
    // A window, two checkpoints and a batch, and not IDLE_TIMEOUT.
    expect(Math.max(...counted)).toBeLessThan(30);
    expect(await page.evaluate("[document.activeElement.id, document.activeElement.value]")).toEqual(["find", "Q8"]);
    expect(await smallControls(page)).toEqual([]);
    expect(errors).toEqual([]);
  });
});
