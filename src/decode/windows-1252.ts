import { isUtf8 } from "node:buffer";

/** What it has from 0x80 to 0x9f. Elsewhere it is Latin-1, which some releases of Node take all of it for. */
const SIGNS = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** The bytes themselves if they are UTF-8, and else what they spell in Windows-1252. */
export function asUtf8(bytes: Buffer): Buffer {
  if (isUtf8(bytes)) return bytes;
  const latin1 = bytes.toString("latin1");
  return Buffer.from(latin1.replace(/[\x80-\x9f]/g, (sign) => SIGNS.charAt(sign.charCodeAt(0) - 0x80)));
}
