/** Where the sidecar is. */

import { existsSync } from "node:fs";

const USUAL_SOCKET = "/var/run/podtable/podtable.sock";
const USUAL_URL = "http://127.0.0.1:7420";

/** The socket is used if there is one, and the URL then only names the host. */
export interface Location {
  url: string;
  socket?: string;
}

export interface Address {
  endpoint: { path: string } | { host: string; port: number };
  /** What every request says, unless its caller says otherwise. */
  headers: Record<string, string>;
}

export function locate({ url, socket }: Partial<Location>, environment = process.env, exists: (path: string) => boolean = existsSync): Location {
  const namedUrl = url || environment.PODTABLE_URL;
  const namedSocket = socket || (url ? undefined : environment.PODTABLE_SOCKET);
  if (namedUrl || namedSocket) return { url: namedUrl || USUAL_URL, socket: namedSocket || undefined };
  return { url: USUAL_URL, socket: exists(USUAL_SOCKET) ? USUAL_SOCKET : undefined };
}

/** Throws a TypeError unless the URL is one of `http:`. Its path is ignored. */
export function addressOf({ url, socket }: Location): Address {
  const { protocol, host, hostname, port, username, password } = new URL(url);
  if (protocol !== "http:") {
    throw Object.assign(new TypeError(`Protocol "${protocol}" not supported. Expected "http:"`), { code: "ERR_INVALID_PROTOCOL" });
  }
  const headers: Record<string, string> = { Host: host };
  if (username || password) {
    headers.Authorization = `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64")}`;
  }
  return { endpoint: socket ? { path: socket } : { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || 80) }, headers };
}
