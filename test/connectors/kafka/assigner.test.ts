import fc from "fast-check";
import { expect, it } from "vitest";
import { assignTasks } from "../../../src/connectors/kafka/group/assigner.js";

const claim = (memberId: string, tasks: number[], generation = 1, expelled = false) => ({
  memberId,
  tasks,
  generation,
  expelled,
});

it("gives every task to one member, evenly and whatever the order, for any claims", () => {
  const anyClaim = fc.tuple(fc.array(fc.integer({ min: -1, max: 14 })), fc.nat(3), fc.boolean());
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 12 }), fc.array(anyClaim, { minLength: 1 }), (count, drawn) => {
      const claims = drawn.map((each, index) => claim(`m${index}`, ...each));
      const assigned = assignTasks(count, claims);
      const sizes = claims.map(({ memberId }) => assigned.get(memberId)!.length);
      expect([...assigned.values()].flat().sort((a, b) => a - b)).toEqual([...Array(count).keys()]);
      expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
      expect(assignTasks(count, claims.toReversed())).toEqual(assigned);
    }),
  );
});

it("moves no more tasks than the best of all even assignments", () => {
  const owners = fc.array(fc.nat(4), { minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4 }), owners, (members, ownerOf) => {
      const ids = [...Array(members).keys()];
      const tasksOf = (id: number, by: number[]) => [...by.keys()].filter((task) => by[task] === id);
      let mostKept = 0;
      for (let code = 0; code < members ** ownerOf.length; code++) {
        const candidate = ownerOf.map((_, task) => Math.floor(code / members ** task) % members);
        const sizes = ids.map((id) => tasksOf(id, candidate).length);
        if (Math.max(...sizes) - Math.min(...sizes) > 1) continue;
        mostKept = Math.max(mostKept, candidate.filter((id, task) => id === ownerOf[task]).length);
      }
      const claims = ids.map((id) => claim(String(id), tasksOf(id, ownerOf)));
      const assigned = assignTasks(ownerOf.length, claims);
      expect(ownerOf.filter((id, task) => assigned.get(String(id))?.includes(task))).toHaveLength(mostKept);
    }),
  );
});

it.each([
  ["an older generation", claim("a", [0], 4)],
  ["a member expelled before the generations began anew", claim("a", [0], 90, true)],
])("does not let a claim from %s unseat the owner", (_, stale) => {
  expect(Object.fromEntries(assignTasks(1, [stale, claim("b", [0], 5)]))).toEqual({ a: [], b: [0] });
});

it("gives an expelled member its task back where nobody else has it", () => {
  expect(assignTasks(1, [claim("a", [], 9), claim("b", [0], 2, true)]).get("b")).toEqual([0]);
});
