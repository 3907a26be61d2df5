import { fileURLToPath } from "node:url";
import { folderStorage } from "./folder.js";
import { isStorageName, type ObjectStorage, StorageError } from "./storage.js";

function pathOf(fileUrl: string): string | undefined {
  try {
    return fileURLToPath(fileUrl);
  } catch (error) {
    if (!(error instanceof TypeError || error instanceof URIError)) throw error;
    return undefined;
  }
}

/** Takes a folder's path, a `file://` URL or `s3://bucket/prefix`. It touches neither disk nor network until used. */
export async function openStorage(url: string): Promise<ObjectStorage> {
  const [, bucket, prefix = ""] = /^s3:\/\/([a-z\d][\w.-]*)(?:\/+(.*?)\/*)?$/.exec(url) ?? [];
  if (bucket !== undefined && (prefix === "" || isStorageName(prefix))) {
    const { s3Storage } = await import("./s3.js");
    return s3Storage(bucket, prefix === "" ? "" : `${prefix}/`);
  }
  const folder = url.startsWith("file://") ? pathOf(url) : url;
  if (folder && !folder.includes("://")) return folderStorage(folder);
  // The URL is not quoted, since a mistaken one may hold credentials.
  throw new StorageError("The storage's address is not a folder, a file:///folder or an s3://bucket/prefix");
}
