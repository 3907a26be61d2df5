// One checker for the simulator and for the faults against real servers.
export { eventText, generateEvents } from "./generate.js";
export { idOf, type InputEvent, type Job, MEASUREMENT, nameOf, reads, settingsOf } from "./job.js";
export type { Handover, JobLetter, JobRun, Replayed, Stage, Start } from "./job-run.js";
export { checkRun } from "./one-query.js";
export { checkJob } from "./queries.js";
export { Random } from "./random.js";
export type { Run, SeenLedger, SeenLetter } from "./run.js";
export { withReadings } from "./unnest.js";
export { jobsOf, type List, sqlSettingsOf, type Statement } from "./sql.js";
