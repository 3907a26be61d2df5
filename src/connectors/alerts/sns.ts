import type { SNSClient } from "@aws-sdk/client-sns";
import { explainAwsFault, isAwsFault } from "../storage/aws.js";
import { type Channel, ChannelError } from "./channel.js";

const SUBJECT_MAX_CHARS = 99;

/** Loads the SDK at the first alert. The region is the one in the topic's ARN. */
export function snsChannel(topicArn: string): Channel {
  let client: SNSClient | undefined;
  return {
    setting: "ALERT_SNS_TOPIC",
    async send({ id, title, body }, signal) {
      const sdk = await import("@aws-sdk/client-sns");
      signal.throwIfAborted();
      client ??= new sdk.SNSClient({ region: topicArn.split(":")[3], maxAttempts: 1 });
      const command = new sdk.PublishCommand({
        TopicArn: topicArn,
        Subject: title.replace(/[^ -~]/g, "?").slice(0, SUBJECT_MAX_CHARS),
        Message: `${title}\n${body}`,
        ...(topicArn.endsWith(".fifo") ? { MessageGroupId: "weir", MessageDeduplicationId: id } : {}),
      });
      try {
        await client.send(command, { abortSignal: signal });
      } catch (error) {
        signal.throwIfAborted();
        if (!isAwsFault(error)) throw error;
        // SNS answers 400 to throttling and to a key that is switched off as well, and those pass.
        const status = error.name.startsWith("InvalidParameter") ? 400 : undefined;
        throw new ChannelError(`the topic cannot be used: ${explainAwsFault(error, "sns:Publish")}`, status);
      }
    },
    close: () => client?.destroy(),
  };
}
