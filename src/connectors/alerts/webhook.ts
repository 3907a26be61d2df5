import { send } from "../http/http.js";
import { isCertificateCode } from "../http/network-fault.js";
import { type Channel, ChannelError } from "./channel.js";

/** Slack reads `<…>` as a mention or a link, and servers that copy its API read a bare `@channel` as one too. */
function escaped(text: string): string {
  return text
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replace(/@(?=(?:channel|here|everyone|all)\b)/gi, "@\u200b");
}

async function post(url: string, body: string, signal: AbortSignal): Promise<number> {
  const reply = await send(
    new URL(url),
    { headers: { "content-type": "application/json" }, body, replyBytesMax: 0 },
    signal,
  );
  if (!("code" in reply)) return reply.status;
  const remedy = isCertificateCode(reply.code)
    ? "name its CA's file in NODE_EXTRA_CA_CERTS"
    : "check the network and the URL";
  throw new ChannelError(`the webhook cannot be reached (${reply.code}); ${remedy}`);
}

export function webhookChannel(url: () => string): Channel {
  return {
    setting: "ALERT_WEBHOOK_URL",
    async send({ title, body }, signal) {
      const status = await post(url(), JSON.stringify({ text: escaped(`${title}\n${body}`), mrkdwn: false }), signal);
      if (status < 300) return;
      const remedy = status === 429 || status >= 500 ? "check its service" : "check that the URL is whole and in force";
      throw new ChannelError(`the webhook answered ${status}; ${remedy}`, status);
    },
  };
}
