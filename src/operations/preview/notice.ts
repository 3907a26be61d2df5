/** A mistake in a query that shows only on events. */
export interface Notice {
  readonly message: string;
  readonly remedy: string;
}
