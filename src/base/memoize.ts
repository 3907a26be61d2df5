/**
 * Keeps the results of a pure function whose arguments are plain JSON. Callers share them, so none may change one.
 * The oldest are dropped once the arguments' JSON has more than `maxChars` in all.
 */
export function memoize<Args extends readonly unknown[], Result extends object>(
  maxChars: number,
  compute: (...args: Args) => Result,
): (...args: Args) => Result {
  const results = new Map<string, Result>();
  let chars = 0;
  return (...args) => {
    const key = JSON.stringify(args);
    const known = results.get(key);
    if (known !== undefined) return known;
    const result = compute(...args);
    chars += key.length;
    for (const oldest of results.keys()) {
      if (chars <= maxChars) break;
      results.delete(oldest);
      chars -= oldest.length;
    }
    results.set(key, result);
    return result;
  };
}
