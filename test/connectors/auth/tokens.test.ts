import { createHash, createHmac } from "node:crypto";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { signMskToken } from "../../../src/connectors/auth/msk.js";
import { requestToken } from "../../../src/connectors/auth/oauth.js";
import { cachedToken } from "../../../src/connectors/auth/token-cache.js";
import { readSettings } from "../../../src/config/load.js";
import { TaskError } from "../../../src/base/errors.js";
import { saslOf } from "../../../src/connectors/wiring/clients.js";
import { serve } from "../influx/http-server.js";
import { emptyFolder, onEnd } from "../../support/index.js";
import { startTokenEndpoint } from "./token-endpoint.js";

it("shares a token, renews it at half its life, and keeps it through an outage while it lasts", async () => {
  let [nowMs, issued, isDown] = [0, 0, false];
  const issue = async () => {
    if (isDown) throw new TaskError("down");
    return { value: `t${++issued}`, expiresAtMs: nowMs + 100_000 };
  };
  const token = cachedToken(issue, { now: () => nowMs });
  const at = (timeMs: number) => ((nowMs = timeMs), token());
  expect(await Promise.all([at(0), at(0)])).toEqual(["t1", "t1"]);
  expect([await at(49_999), await at(50_000)]).toEqual(["t1", "t2"]);
  isDown = true;
  expect(await at(137_000)).toBe("t2");
  await expect(at(138_000)).rejects.toThrow("down");
  isDown = false;
  expect(await at(138_001)).toBe("t3");
});

describe("client credentials", () => {
  const client = (tokenUrl: string) => ({ tokenUrl, clientId: "weir", clientSecret: "s3cr:t+", scope: "a b" });

  it("are exchanged for a token", async () => {
    const { env, requests } = await startTokenEndpoint("job", 600);
    const beforeMs = Date.now();
    const { value, expiresAtMs } = await requestToken(client(env.KAFKA_OAUTH_TOKEN_URL));
    expect(JSON.parse(atob(value.split(".")[1]!)).sub).toBe("job");
    expect(expiresAtMs - 600_000).toSatisfy((askedMs: number) => askedMs >= beforeMs && askedMs <= Date.now());
    expect(requests).toEqual([{ grant_type: "client_credentials", scope: "a b" }]);
  });

  it("name the audience that the settings give, as Auth0 needs", async () => {
    const { env, requests } = await startTokenEndpoint("job");
    const job = { KAFKA_BROKERS: "127.0.0.1:1", KAFKA_GROUP_ID: "job", KAFKA_OAUTH_AUDIENCE: "https://kafka.test/" };
    const { settings } = readSettings({ env: { ...env, ...job } }, {});
    const sasl = await saslOf(settings);
    await (sasl as { token(): Promise<string> }).token();
    expect(requests).toEqual([{ grant_type: "client_credentials", audience: "https://kafka.test/" }]);
  });

  it.each([
    [403, '{"error":"access_denied","error_description":"No audience parameter was provided"}', "_OAUTH_AUDIENCE"],
    [401, '{"error":"invalid_client","error_description":"s3cr:t+"}', "KAFKA_OAUTH_CLIENT_SECRET"],
    [400, '{"error":"invalid_scope"}', "KAFKA_OAUTH_SCOPE"],
    [400, '{"error":"s3cr:t+"}', "KAFKA_OAUTH_TOKEN_URL"],
    [200, "<html>s3cr:t+</html>", "answered 200 with no token"],
    [307, "", "answered 307"],
    [0, "", "cannot be reached"],
  ])("name the way out of %i %s, and no secret", async (status, body, words) => {
    const url = await serve((request, response) => {
      if (status === 0) request.socket.destroy();
      else response.writeHead(status, { location: "/elsewhere" }).end(body);
    });
    const error = await requestToken(client(`${url}/token?key=s3cr`)).catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(TaskError);
    expect(String(error)).toContain(words);
    expect(String(error)).not.toContain("s3cr");
  });
});

describe("a token for MSK", () => {
  function useCredentials(credentials: Record<string, string>) {
    for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) vi.stubEnv(name, undefined);
    const none = join(emptyFolder(), "none");
    const env = { AWS_EC2_METADATA_DISABLED: "true", AWS_CONFIG_FILE: none, AWS_SHARED_CREDENTIALS_FILE: none };
    for (const [name, value] of Object.entries({ ...env, ...credentials })) vi.stubEnv(name, value);
    onEnd(() => vi.unstubAllEnvs());
  }

  it("is a request to connect, presigned by Signature Version 4", async () => {
    useCredentials({ AWS_ACCESS_KEY_ID: "dummy-id", AWS_SECRET_ACCESS_KEY: "dummy-key", AWS_SESSION_TOKEN: "dummy" });
    const { value, expiresAtMs } = await signMskToken("eu-west-1");
    const url = new URL(Buffer.from(value, "base64url").toString());
    const { "X-Amz-Signature": signature, "User-Agent": _, ...signed } = Object.fromEntries(url.searchParams);
    const date = signed["X-Amz-Date"]!;
    const scope = [date.slice(0, 8), "eu-west-1", "kafka-cluster", "aws4_request"];
    expect(url.host).toBe("kafka.eu-west-1.amazonaws.com");
    expect(signed).toMatchObject({
      Action: "kafka-cluster:Connect",
      "X-Amz-Credential": `dummy-id/${scope.join("/")}`,
      "X-Amz-Security-Token": "dummy",
    });
    expect(new Date(expiresAtMs - 900_000).toISOString().replace(/[-:]|\.000/g, "")).toBe(date);

    const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");
    const query = Object.entries(signed).map(([name, text]) => `${name}=${encodeURIComponent(text)}`);
    const request = ["GET", "/", query.sort().join("&"), `host:${url.host}`, "", "host", sha256("")].join("\n");
    const toSign = ["AWS4-HMAC-SHA256", date, scope.join("/"), sha256(request)].join("\n");
    const hmac = (key: Buffer, text: string) => createHmac("sha256", key).update(text).digest();
    expect([...scope, toSign].reduce<Buffer>(hmac, Buffer.from("AWS4dummy-key")).toString("hex")).toBe(signature);
  });

  it("says how to give credentials where there are none", async () => {
    useCredentials({});
    const signing = signMskToken("eu-west-1");
    await expect(signing).rejects.toThrow(TaskError);
    await expect(signing).rejects.toThrow("set AWS_ACCESS_KEY_ID");
  });
});
