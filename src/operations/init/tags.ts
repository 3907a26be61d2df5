/** Picks tags that keep the number of series small. */
import { type SampledMember, textOf } from "./members.js";
import type { Role } from "./roles.js";
import { isMost } from "./shares.js";

const TAGS_MAX = 6;
const SERIES_MAX = 1000;
/** A sample of a few events has room for this many series all the same. */
const SERIES_OF_FEW = 10;

/** For each event, a text that is the same for the events of one series. */
export function seriesOfEach(tags: readonly SampledMember[], events: number): string[] {
  return Array.from({ length: events }, (_, at) => tags.map(({ values }) => textOf(values.get(at))).join("\n"));
}

/** Those with few values come first. One with a single value comes last: it may gain others, which must not be mixed. */
export function pickTags(roles: ReadonlyMap<SampledMember, Role>, events: number): SampledMember[] {
  const labels = [...roles].flatMap(([member, role]) => {
    const isFit = role.kind === "label" && !role.isOpenEnded && isMost(member.values.size, events);
    return isFit ? [{ member, order: role.distinct === 1 ? Infinity : Math.floor(Math.log10(role.distinct)) }] : [];
  });
  const seriesMax = Math.min(SERIES_MAX, Math.max(SERIES_OF_FEW, events / 2));
  const tags: SampledMember[] = [];
  for (const { member } of labels.sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order))) {
    if (tags.length === TAGS_MAX) break;
    const series = new Set(seriesOfEach([...tags, member], events)).size;
    const isOwnToEach = events > SERIES_OF_FEW / 2 && new Set(seriesOfEach([member], events)).size === events;
    if (series <= seriesMax && !isOwnToEach) tags.push(member);
  }
  return [...roles.keys()].filter((member) => tags.includes(member));
}
