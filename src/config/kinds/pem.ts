/** Certificates and keys, given as PEM text or as the path of a file that holds it. The job always gets the text. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { NOT_TEXT, readTextFile } from "./text-file.js";
import { type SettingKind, Misfit, textual } from "./kinds.js";

const BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^]*?)-----END \1-----/g;

interface Block {
  readonly label: string;
  readonly pem: string;
}

/** Secret stores and YAML hand PEM over with its line ends spelt `\n` or turned into spaces. */
function blocksOf(text: string): Block[] {
  return [...text.matchAll(BLOCK)].map(([, label = "", body = ""]) => {
    const lines = body.replace(/\\[rn]|\s/g, "").match(/.{1,64}/g) ?? [];
    return { label, pem: [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----\n`].join("\n") };
  });
}

function pem(label: string, tryOut: (pem: string) => unknown): SettingKind<string, string, ""> {
  return textual("PEM|PATH", (value) => {
    const text = value.includes("-----BEGIN") ? value : readTextFile(value);
    if (text === NOT_TEXT) return new Misfit(`${NOT_TEXT.why}; convert a JKS, PKCS#12 or DER file to PEM`);
    if (text instanceof Misfit) return new Misfit(`is not PEM text, and as a path it ${text.why}`);
    if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text) && label === "PRIVATE KEY") {
      return new Misfit("is encrypted; take the passphrase off with: openssl pkey -in KEY -out PLAIN");
    }
    const blocks = blocksOf(text).filter((block) => block.label.endsWith(label));
    if (blocks.length === 0) {
      return new Misfit(`holds no whole -----BEGIN ${label}----- block; convert a JKS, PKCS#12 or DER file to PEM`);
    }
    try {
      for (const block of blocks) tryOut(block.pem);
    } catch (error) {
      if (!(error instanceof Error && "code" in error && String(error.code).startsWith("ERR_OSSL"))) throw error;
      return new Misfit(`holds a damaged ${label.toLowerCase()}; copy it again, whole`);
    }
    return blocks.map((block) => block.pem).join("");
  });
}

export const certificates = pem("CERTIFICATE", (text) => new X509Certificate(text));

export const privateKey = pem("PRIVATE KEY", createPrivateKey);

export function isKeyOf(certificate: string, key: string): boolean {
  return new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key));
}
