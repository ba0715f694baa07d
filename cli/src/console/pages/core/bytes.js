// Fields of bytes are base64 in JSON. People mostly keep text in them, as Redis clients do, and want to see that.

/** Control characters other than tabs and line breaks, which would not show. */
const UNSEEN = /(?![\t\r\n])\p{Cc}/u;

/** Nothing unless the bytes are UTF-8 that can be read. @param {string} base64 @returns {string | undefined} */
export function textOfBytes(base64) {
  try {
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
    return UNSEEN.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** @param {string} text @returns {string} Its UTF-8, in base64. */
export const bytesOfText = (text) => btoa(Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(""));
