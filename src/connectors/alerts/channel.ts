export interface Message {
  /** The same at each attempt to send it. */
  readonly id: string;
  readonly title: string;
  /** Plain text: each channel escapes it as it needs. */
  readonly body: string;
}

export interface Channel {
  /** The setting that chose it. */
  readonly setting: string;
  /** Makes one attempt. Rejects with a `ChannelError`, or with the signal's reason. */
  send(message: Message, signal: AbortSignal): Promise<void>;
  close?(): void;
}

/** Its message is safe to log: it holds no URL. */
export class ChannelError extends Error {
  override readonly name = "ChannelError";
  /** The channel will never take this message, though it may take the next. */
  readonly isFinal: boolean;

  constructor(message: string, status?: number) {
    super(message);
    this.isFinal = status === 400 || status === 413 || status === 422;
  }
}
