import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  NoSuchKey,
  PutObjectCommand,
  S3Client,
  type S3ClientConfig,
} from "@aws-sdk/client-s3";
import { unlessAborted } from "../../base/clock.js";
import { explainAwsFault, isAwsFault } from "./aws.js";
import { byName, checkedName, type ObjectStorage, StorageError, type StoredFile } from "./storage.js";

const CONNECT_LIMIT_MS = 10_000;
/** A limit on silence and not on the whole request, so that a large savepoint can take its time. */
const SILENCE_LIMIT_MS = 60_000;
const PERMISSIONS = "s3:GetObject, s3:PutObject, s3:DeleteObject and s3:ListBucket";

function clientConfig(env: NodeJS.ProcessEnv): S3ClientConfig {
  const requestHandler = { connectionTimeout: CONNECT_LIMIT_MS, socketTimeout: SILENCE_LIMIT_MS };
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined;
  if (!env.AWS_ENDPOINT_URL_S3 && !env.AWS_ENDPOINT_URL) return { requestHandler, region, followRegionRedirects: true };
  // Other makers' servers have no host name per bucket, seldom a region, and not always AWS's newer checksums.
  return {
    requestHandler,
    forcePathStyle: true,
    region: region ?? (env.AWS_PROFILE ? undefined : "us-east-1"),
    requestChecksumCalculation: env.AWS_REQUEST_CHECKSUM_CALCULATION ? undefined : "WHEN_REQUIRED",
  };
}

/** `root` is empty or ends with a slash. */
export function s3Storage(bucket: string, root: string): ObjectStorage {
  const client = new S3Client(clientConfig(process.env));
  const objectOf = (name: string): { Bucket: string; Key: string } => ({
    Bucket: bucket,
    Key: root + checkedName(name),
  });

  async function attempt<T>(action: string, name: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    try {
      return await unlessAborted(work(), signal);
    } catch (error) {
      signal.throwIfAborted();
      if (!isAwsFault(error)) throw error;
      const subject =
        error.name === "NoSuchBucket" ? `use the bucket ${bucket}` : `${action} s3://${bucket}/${root}${name}`;
      throw new StorageError(`Cannot ${subject}: ${explainAwsFault(error, PERMISSIONS)}`);
    }
  }

  async function get(name: string, abortSignal: AbortSignal): Promise<Buffer | undefined> {
    try {
      const { Body } = await client.send(new GetObjectCommand(objectOf(name)), { abortSignal });
      const bytes = (await Body?.transformToByteArray()) ?? new Uint8Array();
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    } catch (error) {
      if (!(error instanceof NoSuchKey)) throw error;
      return undefined;
    }
  }

  async function list(prefix: string, abortSignal: AbortSignal): Promise<StoredFile[]> {
    const files: StoredFile[] = [];
    let next: string | undefined;
    do {
      const command = new ListObjectsV2Command({ Bucket: bucket, Prefix: root + prefix, ContinuationToken: next });
      const page = await client.send(command, { abortSignal });
      for (const { Key = "/", Size = 0, LastModified } of page.Contents ?? []) {
        // Consoles make an empty object for each folder.
        if (Key.endsWith("/")) continue;
        files.push({ name: Key.slice(root.length), sizeBytes: Size, timeMs: LastModified?.getTime() ?? 0 });
      }
      next = page.NextContinuationToken;
    } while (next);
    return files.sort(byName);
  }

  return {
    put: (name, bytes, abortSignal) =>
      attempt("write", name, abortSignal, async () => {
        await client.send(new PutObjectCommand({ ...objectOf(name), Body: bytes }), { abortSignal });
      }),
    get: (name, signal) => attempt("read", name, signal, () => get(name, signal)),
    list: (prefix, signal) => attempt("list", prefix, signal, () => list(prefix, signal)),
    delete: (name, abortSignal) =>
      attempt("delete", name, abortSignal, async () => {
        await client.send(new DeleteObjectCommand(objectOf(name)), { abortSignal });
      }),
    close: () => Promise.resolve(client.destroy()),
  };
}
