import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached, installDebian, onPath, orAdvise } from "../test/stack/install.js";
import { run } from "../test/stack/processes.js";

const peers = fileURLToPath(new URL("peers/", import.meta.url));

/** Fetches a peer's jars, compiles its sources, and gives the class path. Both are cached until a file changes. */
export async function buildPeer(name: "flink" | "flink-sql" | "streams"): Promise<string> {
  const [own, common] = [join(peers, name), join(peers, "common")];
  const pom = join(own, "pom.xml");
  const sources = readdirSync(own)
    .filter((file) => file.endsWith(".java"))
    .map((file) => join(own, file));
  const shared = readdirSync(common).map((file) => join(common, file));
  return orAdvise("A JDK with Maven", "apt-get install default-jdk-headless maven", async () => {
    if (!onPath("javac") || !onPath("mvn")) await installDebian("default-jdk-headless", "maven");
    const jars = await cached(`bench-${name}-jars-${digest([pom])}`, (into) =>
      run("mvn", ["-B", "-q", "-f", pom, "dependency:copy-dependencies", `-DoutputDirectory=${into}`], { cwd: into }),
    );
    const classes = await cached(`bench-${name}-${digest([pom, ...sources, ...shared])}`, (into) =>
      run("javac", ["-d", into, "-cp", join(jars, "*"), "-sourcepath", common, ...sources]),
    );
    return `${classes}:${own}:${join(jars, "*")}`;
  });
}

function digest(files: readonly string[]): string {
  return createHash("sha256")
    .update(files.map((file) => readFileSync(file)).join())
    .digest("hex")
    .slice(0, 10);
}
