/** Of some events, as far as a sample shows. */
export interface TimeSpan {
  readonly oldestMs: number;
  readonly newestMs: number;
}

export function unionOf(spans: readonly TimeSpan[]): TimeSpan | undefined {
  if (spans.length === 0) return undefined;
  return {
    oldestMs: Math.min(...spans.map((it) => it.oldestMs)),
    newestMs: Math.max(...spans.map((it) => it.newestMs)),
  };
}
