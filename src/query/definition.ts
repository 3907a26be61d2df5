/** The settings that say what a job computes, as the user wrote them. Plain JSON: checkpoints store it. */
export interface Definition {
  readonly timeField: string;
  /** `none` for no tags. */
  readonly groupBy: string;
  readonly aggregates: string;
  readonly where: string | undefined;
  readonly measurement: string;
  readonly tags: string | undefined;
  readonly windowSizeMs: number;
  readonly windowSlideMs: number;
  readonly windowTimestamp: "start" | "end";
  /** Which functions of a library's user the events pass, such as `decode, transform`. No command can run them. */
  readonly functions?: string;
}
