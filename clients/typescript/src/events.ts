/** Server-sent events, across broken connections. */

import { lost, mayPass, refusal } from "./errors.js";
import { BODY_BYTES } from "./http/exchange.js";
import { parse } from "./json.js";
import { type Call, type Transport, backOff } from "./transport.js";

/** `open` stands for each new connection. `place` is where it goes on from; the stream ends when it is aborted. */
export async function* events<T>(
  client: Transport,
  path: string[],
  call: Call,
  place: { id?: number },
): AsyncGenerator<{ name: "open"; revision: number } | { name: "data"; kind: string; data: T }> {
  for (let failures = 1; !call.signal?.aborted; failures++) {
    try {
      const { revision, body } = await client.stream(path, { ...call, headers: { "Last-Event-ID": place.id } });
      try {
        failures = 1;
        yield { name: "open", revision };
        for (let buffer = "", piece; (piece = await body.read()) !== undefined; ) {
          if (buffer.length > BODY_BYTES) throw lost("an event is too long");
          const texts = (buffer + piece).split("\n\n");
          buffer = texts.pop() ?? "";
          for (const lines of texts.map((text) => text.split("\n"))) {
            const [id, kind, data] = ["id: ", "event: ", "data: "].map((name) => lines.find((line) => line.startsWith(name))?.slice(name.length));
            if (id) place.id = Number(id);
            if (kind === "resync") throw refusal(410, data ?? "");
            if (kind && data) yield { name: "data", kind, data: parse(data) };
          }
        }
      } finally {
        body.cancel();
      }
    } catch (error) {
      if (call.signal?.aborted) return;
      if (!mayPass(error)) throw error;
    }
    await backOff(failures);
  }
}
