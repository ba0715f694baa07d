// A server that stands in for the sidecar, and writes whatever bytes a test wants.

import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";

import { Client } from "../dist/index.js";

const PATIENCE_MS = 10_000;

export function folderFor(test) {
  const folder = mkdtempSync(join(tmpdir(), "podtable-"));
  test.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function until(condition) {
  for (const deadline = Date.now() + PATIENCE_MS; !condition(); await setImmediate()) {
    if (Date.now() > deadline) throw new Error(`waited in vain for ${condition}`);
  }
}

export function response(status, body, lines = "") {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return `HTTP/1.1 ${status} Whatever\r\n${lines}content-length: ${Buffer.byteLength(text)}\r\n\r\n${text}`;
}

export const problem = (status, code, lines) => response(status, { status, code, detail: code }, lines);
export const chunk = (text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`;

/** Calls `onRequest` for each request; if `isHasty`, as soon as its head is there. */
function readRequests(socket, isHasty, onRequest) {
  let input = "";
  socket.setEncoding("latin1").on("data", (text) => {
    input += text;
    const headEnd = input.indexOf("\r\n\r\n");
    if (headEnd < 0) return;
    const [line, ...lines] = input.slice(0, headEnd).split("\r\n");
    const headers = Object.fromEntries(lines.map((header) => header.split(": ")).map(([name, value]) => [name.toLowerCase(), value]));
    const end = headEnd + 4 + Number(headers["content-length"] ?? 0);
    if (input.length < end && !isHasty) return;
    const body = Buffer.from(input.slice(headEnd + 4, end), "latin1").toString();
    const [method, target] = line.split(" ");
    input = input.slice(end);
    onRequest({ method, target, lines, headers, body, socket });
  });
}

/**
 * `answer` gets each request and its number, and gives the response's text, or nothing if it uses the socket itself.
 * The server is on a Unix socket unless it is given a `host`, and then on any free port or on PODTABLE_TEST_PORT.
 */
export async function mock(test, answer, { host, isHasty = false, retryForMs = 0, headers } = {}) {
  const requests = [];
  const open = new Set();
  const server = createServer((socket) => {
    open.add(socket);
    socket.on("close", () => open.delete(socket)).on("error", () => socket.destroy());
    readRequests(socket, isHasty, (request) => {
      const text = answer(request, requests.push(request) - 1);
      if (typeof text === "string") socket.write(text);
    });
  });
  const path = host ? undefined : join(folderFor(test), "socket");
  await once(server.listen({ path, backlog: 2_048, ...(host && { host, port: Number(process.env.PODTABLE_TEST_PORT ?? 0) }) }), "listening");
  const { port } = server.address();
  const client = new Client({ url: `http://${host ?? "localhost"}:${port ?? 80}`, socket: path, retryForMs, headers });
  const stop = () => {
    server.close();
    for (const socket of open) socket.destroy();
  };
  test.after(() => {
    client.close();
    stop();
  });
  return { client, requests, open, path, port, stop };
}
