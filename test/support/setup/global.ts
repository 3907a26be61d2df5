// Vitest runs this once for each project of real tests that has a file selected. Workers inherit the environment.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { influxToEnv, kafkaToEnv } from "../../stack/addresses.js";
import { launchInflux, launchKafka } from "../../stack/launch.js";
import { temporaryFolder } from "../../stack/processes.js";

declare module "vitest" {
  interface ProvidedContext {
    /** Made when the tests with brokers of their own begin. */
    ownTurnFile: string;
  }
}

type Teardown = () => Promise<void>;

export default async function setup(project: TestProject): Promise<Teardown> {
  const isFirst = project.getProvidedContext().ownTurnFile === undefined;
  const teardowns = isFirst ? [shareTurnFile(project), await startInflux()] : [];
  if (project.name === "real") teardowns.push(await startKafka(project));
  return async () => void (await Promise.all(teardowns.map((teardown) => teardown())));
}

function shareTurnFile(project: TestProject): Teardown {
  const folder = temporaryFolder("run");
  project.vitest.provide("ownTurnFile", join(folder.path, "own-turn"));
  return () => folder.remove();
}

async function startInflux(): Promise<Teardown> {
  const influx = await launchInflux();
  Object.assign(process.env, influxToEnv(influx.address));
  return () => influx.close();
}

/** Starts the shared broker, and stops it early once no test needs it, so that two never compete for the machine. */
async function startKafka(project: TestProject): Promise<Teardown> {
  const kafka = await launchKafka();
  Object.assign(process.env, kafkaToEnv(kafka.address));
  let closed: Promise<void> | undefined;
  const close = () => {
    clearInterval(watch);
    return (closed ??= kafka.close());
  };
  const watch = setInterval(() => {
    if (!project.vitest.config.watch && existsSync(project.getProvidedContext().ownTurnFile)) void close();
  }, 250);
  return close;
}
