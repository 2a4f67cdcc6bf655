import { decodeName } from "../host/names.ts";
import { Refusal, SizeOut } from "./protocol.ts";
import type { Handler, Request } from "./session.ts";

// What the handlers of all kinds of request share.

/** The names, each ended by a NUL, that start at `at`. */
export function namesAt(body: Buffer, at: number, count = 1): [string, string] {
  const names: string[] = [];
  for (let start = at; names.length < count; start = body.indexOf(0, start) + 1) {
    const name = decodeName(body.subarray(start, body.indexOf(0, start)));
    if (name === undefined) throw new Refusal("EILSEQ");
    names.push(name);
  }
  return names as [string, string];
}

interface Layout<Values> {
  size: number;
  write(bytes: Buffer, at: number, values: Values): void;
}

export function put<Values>(reply: Buffer, layout: Layout<Values>, values: Values, at = 0): number {
  reply.fill(0, at, at + layout.size);
  layout.write(reply, at, values);
  return layout.size;
}

/** A program asks first with a size of 0, to learn how much room the value needs. */
export function putSized(reply: Buffer, room: number, value: Buffer): number {
  if (room === 0) return put(reply, SizeOut, { size: value.length });
  if (value.length > room) throw new Refusal("ERANGE");
  return value.copy(reply);
}

/** Makes the handler of a request whose answer is empty. */
export const acknowledged =
  (action: (request: Request, body: Buffer) => void): Handler =>
  (request, body) => {
    action(request, body);
    return 0;
  };
