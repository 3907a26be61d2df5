import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createDatabase, createTopic, type Point, produce, servers, uniqueName } from "../../support/index.js";
import { QUICK } from "../../support/sums-job.js";
import { commandsOf, readPage } from "./markdown.js";
import { sandbox, withServers } from "./sandbox.js";

export const page = readPage("docs/recipes.md");

/** A folder with the `.env` and the `job.sql` of one recipe, for a new topic and database. */
export async function recipeJob(heading: string) {
  const [topic, database] = await Promise.all([createTopic({ partitions: 2 }), createDatabase()]);
  const { folder, start, run } = sandbox();
  const unused = new Set(page.blocks.filter((it) => it.heading === heading));
  const take = (language: string) => {
    const block = [...unused].find((it) => it.language === language);
    unused.delete(block!);
    return block;
  };
  const own = { KAFKA_BROKERS: servers().kafka.brokers.join(), KAFKA_GROUP_ID: uniqueName("job"), ...database.env };
  const settings = page.blocks[0]!.code + (take("ini")?.code ?? "");
  writeFileSync(join(folder, ".env"), withServers(settings, { ...own, ...QUICK }));
  const saveSql = (sql = take("sql")!.code) =>
    writeFileSync(join(folder, "job.sql"), sql.replace(/FROM \w+/g, `FROM ${topic}`));

  return {
    ...{ database, start, run, take, saveSql },
    /** What was not run, but for other programs' settings. */
    unusedBlocks: () => [...unused].filter(({ language }) => !["text", "toml", "properties"].includes(language)),
    /** `timeOf` gives a record's timestamp. */
    send<Event>(events: readonly Event[], timeOf?: (event: Event) => number) {
      const textOf = (event: Event) => (typeof event === "string" ? event : JSON.stringify(event));
      const records = events.map((it) => ({ value: textOf(it), timestampMs: timeOf?.(it) }));
      return produce(topic, records, { partition: (index) => index % 2 });
    },
    /** Runs the recipe's commands, where a job ends with its input. */
    async runCommands() {
      const outputs: string[] = [];
      for (const command of commandsOf(take("sh")!)) outputs.push(await run(command.replace("weir run", "$& --drain")));
      return outputs;
    },
    async points(): Promise<Point[]> {
      const [names] = await database.query("SHOW MEASUREMENTS");
      return (await Promise.all((names?.values ?? []).map(([name]) => database.points(String(name))))).flat();
    },
  };
}

export type RecipeJob = Awaited<ReturnType<typeof recipeJob>>;
