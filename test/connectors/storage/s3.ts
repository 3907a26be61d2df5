import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CreateBucketCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { Daemon, findProgram, freePort, temporaryFolder } from "../../stack/index.js";

export interface S3Server {
  /** `s3://bucket`, of a bucket that exists. */
  readonly url: string;
  /** The variables that point the AWS SDK at this server, and at nothing else. */
  readonly env: Readonly<Record<string, string>>;
  stop(): Promise<void>;
}

const BUCKET = "weir-test";
const credentials = { accessKeyId: "dummy-id", secretAccessKey: "dummy-secret" };

export function awsEnv(endpoint: string): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_ENDPOINT_URL_SNS: endpoint,
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: "false",
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
    AWS_SESSION_TOKEN: "",
    AWS_PROFILE: "",
    AWS_REGION: "us-east-1",
    AWS_EC2_METADATA_DISABLED: "true",
  };
}

export async function s3SkipReason(): Promise<string | undefined> {
  return (await findProgram("weed")).skipReason;
}

/** Starts SeaweedFS on loopback ports, with new data. In its first 15 seconds it may keep a write waiting. */
export async function startS3(): Promise<S3Server> {
  const { path: weed, skipReason } = await findProgram("weed");
  if (skipReason !== undefined) throw new Error(skipReason);
  const folder = temporaryFolder("s3");
  const config = join(folder.path, "s3.json");
  const keys = [{ accessKey: credentials.accessKeyId, secretKey: credentials.secretAccessKey }];
  const actions = ["Admin", "Read", "Write", "List"];
  writeFileSync(config, JSON.stringify({ identities: [{ name: "test", credentials: keys, actions }] }));

  const port = await freePort();
  const flags = ["-s3.port.iceberg=0", `-s3.config=${config}`];
  const grpcSockets: string[] = [];
  for (const part of ["master", "volume", "filer", "s3"]) {
    const grpcPort = await freePort();
    flags.push(`-${part}.port=${part === "s3" ? port : await freePort()}`, `-${part}.port.grpc=${grpcPort}`);
    // SeaweedFS has no flag for where these go.
    grpcSockets.push(`/tmp/seaweedfs-${part}-grpc-${grpcPort}.sock`);
  }
  for (const part of ["filer", "s3"]) flags.push(`-${part}.localSocket=${join(folder.path, `${part}.sock`)}`);
  flags.push("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.peers=none");
  flags.push(`-dir=${folder.path}`, "-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=0");

  const endpoint = `http://127.0.0.1:${port}`;
  const client = new S3Client({ endpoint, credentials, region: "us-east-1", forcePathStyle: true, maxAttempts: 1 });
  const takesWrites = async () => {
    await Promise.allSettled([client.send(new CreateBucketCommand({ Bucket: BUCKET }))]);
    const [put] = await Promise.allSettled([
      client.send(new PutObjectCommand({ Bucket: BUCKET, Key: "up", Body: "1" })),
    ]);
    return put.status === "fulfilled";
  };
  const command = [weed, "-logtostderr", "server", "-s3", ...flags];
  const daemon = new Daemon("SeaweedFS", command, join(folder.path, "weed.log"), takesWrites);
  await daemon.start();
  client.destroy();
  return {
    url: `s3://${BUCKET}`,
    env: awsEnv(endpoint),
    async stop() {
      await daemon.kill();
      for (const socket of grpcSockets) rmSync(socket, { force: true });
      await folder.remove();
    },
  };
}
