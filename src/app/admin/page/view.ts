import type { Report } from "../monitor/monitor.js";
import type { ChartAnswer } from "../results/explainer.js";
import type { LatestResults } from "../results/latest-results.js";
import type { JobOutline } from "./job.js";

/** All that the page is drawn from. */
export interface View {
  readonly report: Report;
  readonly job: JobOutline;
  readonly hasToken: boolean;
  /** There for a reader who has given the token, and for no other. */
  readonly results?: LatestResults | undefined;
  /** The same, where the job can explain its points. `picked` has the place of the point's query. */
  readonly explains?: { readonly picked?: { readonly query: number; readonly answer: ChartAnswer } } | undefined;
  /** What the reader has set in the page's controls. */
  readonly choices: URLSearchParams;
}
