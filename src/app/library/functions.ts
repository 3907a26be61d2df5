/** The functions that a user may put between the input and the windows. What one throws is a bug, and stops the job. */

/** `AbortSignal`, whichever of Node's and the DOM's types declares it. Neither is needed to compile against this. */
type Signal = typeof globalThis extends { AbortSignal: { prototype: infer Declared } } ? Declared : never;

declare const REJECTED: unique symbol;

/** What `reject` gives. Returned from a function, it makes the event a dead letter. */
export interface Rejection {
  readonly [REJECTED]: true;
}

/** `message` says what is wrong with the event, and goes into its dead letter with the stack of `cause`. */
export type Reject = (message: string, cause?: unknown) => Rejection;

/** An event of which no more is known. */
export type AnyEvent = Readonly<Record<string, unknown>>;

/** The record that an event came in. It is valid only during the call. */
export interface EventContext {
  readonly reject: Reject;
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** The record's key. */
  readonly key: () => Uint8Array | undefined;
  /** The value of the last header with this name. */
  readonly header: (name: string) => Uint8Array | undefined;
}

/** One event, several, none, or the rejection of all that the function was given. */
export type Produced<Event> = Event | readonly Event[] | null | undefined | Rejection;

/** Both are synchronous and pure: they run again on the same input after a restart, and in a repair. */
export interface EventFunctions<Decoded, Event> {
  /** Makes events of a record's value, in the place of `inputFormat`. */
  decode?: ((value: Uint8Array, context: EventContext) => Produced<Decoded>) | undefined;
  /** Makes the events that expressions and `lookup` see of each decoded one. */
  transform?: ((event: Decoded, context: EventContext) => Produced<Event>) | undefined;
}

export interface LookupContext {
  readonly reject: Reject;
  /** Aborts after `enrichTimeout`, or when the job stops. */
  readonly signal: Signal;
}

/** Adds to each event what is known of its key. Expressions read the result as `lookup.name`. */
export interface Lookup<Event = AnyEvent, Result = unknown> {
  /** Events with one key share a call. With no key, the result is null. It is synchronous and pure. */
  key(event: Event, context: { readonly reject: Reject }): string | null | undefined | Rejection;
  /** Must be safe to repeat. An error that `retryError` does not claim stops the job. */
  find(key: string, context: LookupContext): Result | Rejection | PromiseLike<Result | Rejection>;
  /** Whether to ask again while attempts are left. The last result stands. */
  retryResult?(result: Result): boolean;
  /** Whether this error may pass. An outage is waited out, and a key that alone keeps failing is rejected. */
  retryError?(error: unknown): boolean;
}
