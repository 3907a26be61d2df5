const ANY_RUN = -1;
const ANY_ONE = -2;

function stepsOf(pattern: string, escape: string | undefined): number[] {
  const characters = Array.from(pattern);
  const steps: number[] = [];
  for (let at = 0; at < characters.length; at++) {
    const isEscaped = characters[at] === escape && at + 1 < characters.length;
    const character = characters[isEscaped ? ++at : at] as string;
    if (!isEscaped && character === "%") steps.push(ANY_RUN);
    else if (!isEscaped && character === "_") steps.push(ANY_ONE);
    else steps.push(character.codePointAt(0) as number);
  }
  return steps;
}

const widthOf = (codePoint: number): number => (codePoint > 0xffff ? 2 : 1);

/** SQL's `like`. Only the latest `%` is ever tried again, so the work is at most the text times the pattern. */
export function likeMatcher(pattern: string, escape?: string): (text: string) => boolean {
  const steps = stepsOf(pattern, escape);
  return (text) => {
    let step = 0;
    let stepAfterRun = -1;
    let runEnd = 0;
    for (let at = 0; at < text.length;) {
      const codePoint = text.codePointAt(at) as number;
      if (steps[step] === ANY_RUN) {
        stepAfterRun = ++step;
        if (step === steps.length) return true;
        runEnd = at;
      } else if (steps[step] === codePoint || steps[step] === ANY_ONE) {
        step++;
        at += widthOf(codePoint);
      } else if (stepAfterRun < 0) {
        return false;
      } else {
        step = stepAfterRun;
        at = runEnd += widthOf(text.codePointAt(runEnd) as number);
      }
    }
    while (steps[step] === ANY_RUN) step++;
    return step === steps.length;
  };
}
