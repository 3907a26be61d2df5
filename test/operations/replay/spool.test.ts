import { expect, it } from "vitest";
import { Spool } from "../../../src/operations/replay/spool.js";
import { letter, letterOfQueries, pointOfQuery } from "../../stored-formats/samples.js";
import { all } from "../dead-letters/journal.js";

it("gives offers back in order and whole, from its file and from memory", async () => {
  const cut = { ...letter, key: Buffer.alloc(0), value: null, truncatedFrom: 7, countedFromMs: 5 };
  const kinds = [letter, letterOfQueries, pointOfQuery, cut];
  const offers = Array.from({ length: 600 }, (_, at) => ({
    place: `é, line ${at}`,
    letter: at % 50 === 0 ? { ...letter, value: Buffer.alloc(1 << 20, at) } : kinds[at % kinds.length]!,
  }));
  const spool = new Spool();
  for (const offer of offers) await spool.add(offer);
  const back = await all(spool.read());
  await spool.close();
  const comparable = (list: typeof offers) =>
    list.map((it) => ({
      ...it.letter,
      ...{ place: it.place, message: "", stack: "" },
      value: it.letter.value?.toString("hex"),
    }));
  expect(comparable(back)).toEqual(comparable(offers));
});
