// Vitest runs this once for each project that has a file selected. Workers inherit the environment.
import { bundleWeir } from "../bundle.js";

/** A build that the environment names is used as it is. */
export default async function setup(): Promise<(() => Promise<void>) | undefined> {
  if (process.env.WEIR_TEST_CLI) return undefined;
  const folder = await bundleWeir();
  return () => folder.remove();
}
