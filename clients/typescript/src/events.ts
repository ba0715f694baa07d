/** Server-sent events, across broken connections. */

import { parse } from "./json.js";
import { type Call, type Transport, backOff, failure, mayPass, refusal } from "./transport.js";

/** `open` stands for each new connection. `place` is where it goes on from; the stream ends when it is aborted. */
export async function* events<T>(
  client: Transport,
  path: string[],
  call: Call,
  place: { id?: number },
): AsyncGenerator<{ name: "open"; revision: number } | { name: "data"; kind: string; data: T }> {
  for (let failures = 1; !call.signal?.aborted; failures++) {
    try {
      const response = await client.send("GET", path, { ...call, headers: { "Last-Event-ID": place.id } });
      try {
        failures = 1;
        yield { name: "open", revision: Number(response.headers["podtable-revision"]) };
        const chunks = response.setEncoding("utf8")[Symbol.asyncIterator]();
        for (let buffer = "", chunk; !(chunk = await chunks.next().catch(failure)).done; ) {
          const texts = (buffer + chunk.value).split("\n\n");
          buffer = texts.pop() ?? "";
          for (const lines of texts.map((text) => text.split("\n"))) {
            const [id, kind, data] = ["id: ", "event: ", "data: "].map((name) => lines.find((line) => line.startsWith(name))?.slice(name.length));
            if (id) place.id = Number(id);
            if (kind === "resync") throw refusal(410, data ?? "");
            if (kind && data) yield { name: "data", kind, data: parse(data) };
          }
        }
      } finally {
        response.destroy();
      }
    } catch (error) {
      if (call.signal?.aborted) return;
      if (!mayPass(error)) throw error;
    }
    await backOff(failures);
  }
}
