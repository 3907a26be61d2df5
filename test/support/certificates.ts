import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { emptyFolder } from "./index.js";

/** The PEM files of a new certificate for loopback. It is its own authority, unless it has an `issuer`. */
export async function certificate(subject: string, issuer?: { certFile: string; keyFile: string }) {
  const folder = emptyFolder();
  const [keyFile, certFile, bothFile] = [join(folder, "key.pem"), join(folder, "cert.pem"), join(folder, "both.pem")];
  const flags = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
  const names = ["-subj", subject, "-addext", "subjectAltName=IP:127.0.0.1"];
  const signer = issuer ? ["-CA", issuer.certFile, "-CAkey", issuer.keyFile] : [];
  await promisify(execFile)("openssl", [...flags, ...names, ...signer, "-keyout", keyFile, "-out", certFile]);
  writeFileSync(bothFile, readFileSync(keyFile, "utf8") + readFileSync(certFile, "utf8"));
  return { keyFile, certFile, bothFile };
}
