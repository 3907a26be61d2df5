/** Settles the tags and the fields of one query. */
import { formatCount } from "../../base/format.js";
import { shortDefinitionOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import { formatPath } from "../../query/expressions/format.js";
import { hasNoTags } from "../../query/plan/definition.js";
import { planOf } from "../../query/plan/plan.js";
import type { Answers } from "./answers.js";
import { type SampledMember, membersReadBy, unknownPaths } from "./members.js";
import { maybeSecret, plainName, PointNames } from "./names.js";
import { type Role, roleOf } from "./roles.js";
import type { Kind, Shape } from "./shapes.js";
import { pickTags } from "./tags.js";

export interface TagsAndFields {
  /** As `GROUP_BY` has them. */
  readonly groupBy: string;
  readonly tags: readonly SampledMember[];
  /** Each line is a list as `AGGREGATES` has it. */
  readonly fields: readonly string[];
  readonly numbers: readonly SampledMember[];
  /** Those whose different values are counted. */
  readonly counted: readonly SampledMember[];
  readonly unused: ReadonlyMap<SampledMember, string>;
}

/** A clause may have 16,384 characters. */
const FIELDS_CHARS_MAX = 15_000;
const FIELD_LINES_MAX = 100;
const RARE_SHARE = 0.01;
const UNIQUE_SHARE = 0.95;
const LABELS_SHOWN = 20;

const nameOf = ({ names }: SampledMember): string => plainName(names.join("_"), "column");
const as = (expression: string, name: string): string => `${expression} AS ${formatPath([name])}`;

/** `times` are members that have no other use. */
export async function selectionOf(
  answers: Answers,
  kind: Kind,
  shape: Shape,
  times: readonly SampledMember[],
): Promise<TagsAndFields> {
  const roles = rolesOf(kind, shape, times, answers.read().timeField ?? "");
  const groupBy = await settleTags(answers, kind, roles);
  const tags = hasNoTags(groupBy) ? [] : membersReadBy(groupBy, kind.members);
  const rest = [...roles].filter(([member]) => !tags.includes(member));
  if (answers.has("AGGREGATES")) {
    const { aggregates } = answers.read();
    const numbers = membersReadBy(aggregates, kind.members).filter((it) => roles.get(it)?.kind === "number");
    return { groupBy, tags, fields: [aggregates], numbers, counted: [], unused: new Map() };
  }

  const names = new PointNames(takenNames(answers, groupBy));
  const fields = [as("count()", names.claim(shape.unnest ? "rows" : "events"))];
  // A sum over readings of a state would grow with how often it is read.
  const maySum = shape.changes?.areStates !== true && kind.tags === undefined;
  const unused = new Map<SampledMember, string>();
  for (const [member, role] of rest) {
    const line = fieldsOf(member, role, maySum, names).join(", ");
    const isFull = fields.length === FIELD_LINES_MAX || fields.join(", ").length + line.length > FIELDS_CHARS_MAX;
    const why = whyUnused(member, role, kind) ?? (isFull ? "the query is long enough" : undefined);
    if (why === undefined) fields.push(line);
    else unused.set(member, why);
  }
  const used = (wanted: Role["kind"]): SampledMember[] =>
    rest.flatMap(([member, role]) => (role.kind === wanted && !unused.has(member) ? [member] : []));
  return { groupBy, tags, fields, numbers: used("number"), counted: used("label"), unused };
}

function fieldsOf(member: SampledMember, role: Role, maySum: boolean, names: PointNames): string[] {
  const named = (call: string, label: string): string => as(call, names.claim(`${nameOf(member)}_${label}`));
  if (role.kind === "unused") return [];
  if (role.kind === "label") return [named(`count_distinct(${member.expression})`, "distinct")];
  const aggregates = role.isAmount && maySum ? ["sum", "mean", "max"] : ["mean", "min", "max"];
  return aggregates.map((it) => named(`${it}(${role.expression})`, it));
}

/** Line protocol says itself what its tags and fields are. */
export function lineSelectionOf(answers: Answers, { members }: Shape): TagsAndFields {
  const settings = answers.read();
  const groupBy = answers.has("GROUP_BY") ? settings.groupBy : "*";
  const named = members.filter(({ names }) => names[0] === "tags");
  const tags = [
    ...members.filter(({ expression }) => expression === "measurement"),
    ...(groupBy.includes("*") ? named : membersReadBy(groupBy, named)),
  ];
  const count = new PointNames([...named.map(({ names }) => names[1] ?? ""), ...takenNames(answers, groupBy)]).claim(
    "events",
  );
  const fields = answers.has("AGGREGATES") ? [settings.aggregates] : [as("count()", count), "mean(*), min(*), max(*)"];
  return { groupBy, tags, fields, numbers: [], counted: [], unused: new Map() };
}

function rolesOf(
  kind: Kind,
  { hints }: Shape,
  times: readonly SampledMember[],
  timeField: string,
): Map<SampledMember, Role> {
  const ofTime = membersReadBy(timeField, kind.members);
  const members = kind.members.filter((it) => !ofTime.includes(it));
  return new Map(
    members.map((it) => [
      it,
      times.includes(it)
        ? { kind: "unused", why: "another time" }
        : roleOf(it, { ...hints, areFields: kind.tags !== undefined }),
    ]),
  );
}

async function settleTags(answers: Answers, kind: Kind, roles: ReadonlyMap<SampledMember, Role>): Promise<string> {
  if (answers.has("GROUP_BY")) return answers.read().groupBy;
  const names = new PointNames(takenNames(answers, "none"));
  const picked =
    kind.tags?.filter((it) => !maybeSecret(it.names) && !/\p{Cc}/u.test(it.expression)) ??
    pickTags(roles, kind.events.length);
  const items = picked.map((member) => {
    const name = names.claim(nameOf(member));
    return name === member.expression && !hasNoTags(name) ? name : as(member.expression, name);
  });
  const suggestion = items.join(", ") || "none";
  const labels = [...roles].flatMap(([{ expression }, role]) =>
    role.kind === "label" ? [`${expression} has ${formatCount(role.distinct, "value")}`] : [],
  );
  if (kind.tags !== undefined || labels.length === 0) return suggestion;
  const text =
    "Which members are tags? Each mix of their values is a series. Type none for no tag. " +
    `In the sample, ${labels.slice(0, LABELS_SHOWN).join(", ")}.`;
  const verify = ({ groupBy, enrichUrl }: Settings): Promise<string | undefined> => {
    const [unknown] = hasNoTags(groupBy) || enrichUrl !== undefined ? [] : unknownPaths(groupBy, kind.members);
    return Promise.resolve(unknown && `no event in the sample has ${unknown}`);
  };
  await answers.settle({ setting: "GROUP_BY", text, suggestion, verify });
  return answers.read().groupBy;
}

/** Those of these tags, of `TAGS` and of `AGGREGATES`, which is `count()` unless it is given. */
function takenNames(answers: Answers, groupBy: string): string[] {
  const plan = planOf({ ...shortDefinitionOf(answers.read()), groupBy });
  return [...[...plan.groupBy, ...plan.fields].map(({ name }) => name), ...plan.fixedTags.keys()];
}

function whyUnused({ values }: SampledMember, role: Role, { events, tags }: Kind): string | undefined {
  if (role.kind === "unused") return role.why;
  if (values.size < events.length * RARE_SHARE) return "in few events";
  if (role.kind === "number") return undefined;
  if (tags !== undefined) return "no measured number";
  if (role.distinct === 1) return "has one value";
  return role.distinct > values.size * UNIQUE_SHARE ? "differs in nearly every event" : undefined;
}
