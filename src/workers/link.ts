/** Calls across a message port, both ways. A library for this would be a twentieth of what every visitor downloads. */
import { messageOf } from "../contract/errors.ts";

export type Remote<Methods> = {
  [Name in keyof Methods]: Methods[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

type Message = { id: number } & ({ method: string; args: unknown[] } | { result: unknown } | { error: string });

/** Answers the other side with the methods of `own`, and returns the other side's. Arguments are copied at once. */
export function link<Theirs>(port: MessagePort, own: object): Remote<Theirs> {
  const waiting = new Map<number, Record<"resolve" | "reject", (outcome: unknown) => void>>();
  const send = (message: Message): void => port.postMessage(message);
  let calls = 0;

  const call = (method: string, args: unknown[]): Promise<unknown> =>
    new Promise((resolve, reject) => {
      send({ id: ++calls, method, args });
      waiting.set(calls, { resolve, reject });
    });

  async function answer(id: number, method: string, args: unknown[]): Promise<void> {
    try {
      send({ id, result: await Reflect.get(own, method).apply(own, args) });
    } catch (error) {
      send({ id, error: messageOf(error) });
    }
  }

  port.onmessage = ({ data }: MessageEvent<Message>) => {
    if ("method" in data) return answer(data.id, data.method, data.args);
    if ("error" in data) waiting.get(data.id)?.reject(new Error(data.error));
    else waiting.get(data.id)?.resolve(data.result);
    return waiting.delete(data.id);
  };
  const get =
    (_: object, method: string) =>
    (...args: unknown[]) =>
      call(method, args);
  return new Proxy({}, { get }) as Remote<Theirs>;
}
