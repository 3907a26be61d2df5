import { type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { onEnd } from "../../support/index.js";

/** Opens a page, and notes every request that it makes and every error, a breach of its CSP included. */
export async function openPage(executablePath: string, url: string, options: BrowserContextOptions = {}) {
  const browser = await chromium.launch({ executablePath });
  onEnd(() => browser.close());
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  const requests: string[] = [];
  const errors: string[] = [];
  page.on("request", (request) => requests.push(request.url()));
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (line) => /Content Security Policy/.test(line.text()) && errors.push(line.text()));
  await page.goto(url);
  return { page, requests, errors };
}

/** The texts whose contrast is under the 4.5 of WCAG's level AA. A canvas blends the colours as the page does. */
export function faintTexts(page: Page): Promise<string[]> {
  return page.evaluate(`(() => {
    const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
    const paint = (color) => {
      canvas.fillStyle = color;
      canvas.fillRect(0, 0, 1, 1);
      const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) => byte / 255)
        .map((it) => (it <= 0.04045 ? it / 12.92 : ((it + 0.055) / 1.055) ** 2.4));
      return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    return [...document.querySelectorAll("body *")].flatMap((element) => {
      if (![...element.childNodes].some((node) => node.data?.trim())) return [];
      const styles = [];
      for (let it = element; it; it = it.parentElement) styles.unshift(getComputedStyle(it));
      canvas.globalAlpha = 1;
      const behind = styles.map((style) => paint(style.backgroundColor)).at(-1);
      canvas.globalAlpha = styles.reduce((alpha, style) => alpha * style.opacity, 1);
      const ink = paint(styles.at(-1).color);
      return Math.max(ink / behind, behind / ink) < 4.5 ? [element.textContent] : [];
    });
  })()`);
}

/** The controls that are under 44 px in either direction. */
export function smallControls(page: Page): Promise<string[]> {
  return page.evaluate(`[...document.querySelectorAll("a, button, input, summary")]
    .filter((it) => Math.min(it.offsetWidth, it.offsetHeight) < 44).map((it) => it.outerHTML)`);
}
