import { type Figures, formatFigure, type Measure, MEASURES } from "./figures.js";

const [WIDTH, LABELS, BARS, ROW] = [680, 130, 450, 26];

/** Speed and memory as bars, in SVG. */
export function chartOf(results: readonly { title: string; contenders: readonly Figures[] }[]): string {
  const shapes: string[] = [];
  let y = 8;
  const measures = ["perCpuSecond", "peakMb"] satisfies Measure[];
  for (const { title, contenders, measure } of results.flatMap((it) =>
    measures.map((measure) => ({ ...it, measure })),
  )) {
    const bars = contenders.flatMap(({ name, [measure]: figure }) => (figure ? [{ name, value: figure.median }] : []));
    const scale = BARS / Math.max(...bars.map(({ value }) => value));
    shapes.push(`<text x="16" y="${(y += ROW)}" font-weight="600">${title}. ${MEASURES[measure]}</text>`);
    for (const { name, value } of bars) {
      const width = Math.round(value * scale);
      y += ROW;
      shapes.push(
        `<text x="16" y="${y}">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 14}" width="${width}" height="18" rx="2" fill="${name === "Weir" ? "#0b7285" : "#adb5bd"}"/>`,
        `<text x="${LABELS + width + 8}" y="${y}">${formatFigure(value)}</text>`,
      );
    }
    y += ROW / 2;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" width="${WIDTH}" font-family="sans-serif" font-size="14">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
