import { events } from "./events.js";
import type { Transport } from "./transport.js";

export interface Message<T> {
  id: number;
  body: T;
  tags: string[];
}

/** Numbered messages that every pod can replay and follow. */
export class Topic<T> {
  constructor(readonly client: Transport, readonly name: string) {}

  /** Gives the message's id. */
  async publish(body: T, tags: string[] = []): Promise<number> {
    return (await this.client.call<Message<T>>("POST", ["topics", this.name, "messages"], { body: { body, tags } })).id;
  }

  /** Those with any of `tags`, from the oldest or after an id. It resumes by itself, or throws `history_gone`. */
  async *follow({ after, tags, signal }: { after?: number; tags?: string[]; signal?: AbortSignal } = {}): AsyncGenerator<Message<T>> {
    const call = { parameters: { follow: true, tag: tags }, signal };
    for await (const event of events<Message<T>>(this.client, ["topics", this.name, "messages"], call, { id: after })) {
      if (event.name === "data") yield event.data;
    }
  }
}
