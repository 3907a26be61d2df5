import { afterAll, aroundEach, vi } from "vitest";
import { cleanUp, withCleanup } from "../cleanup.js";

aroundEach((runTest) => withCleanup(runTest));
afterAll(() => {
  // The next file may run in this process.
  vi.useRealTimers().unstubAllEnvs().restoreAllMocks();
  return cleanUp();
});
