// The main thread's end of the line to the device: commands go out in batches, and only reads wait.
import { join } from "node:path";
import { MessageChannel, receiveMessageOnPort, Worker } from "node:worker_threads";
import { DeviceError } from "../device-error";
import type { Adapter, Answer, Command, Fault, Greeting, Question, WorkerData } from "./protocol";

/** A batch goes out at either size. What it frees can be used again only after it. */
const batchLimit = { commands: 512, bytes: 2 ** 25 };
/** The device may lag by this much, so that waiting work cannot fill the memory. */
const backlogLimit = { commands: 2 ** 14, bytes: 2 ** 28 };
const closingMilliseconds = 5000;

function explain({ kind, detail }: Fault, { name }: Adapter): string {
  const cause = detail.trim().split("\n")[0].replace(/\.$/, "");
  const [what, remedy] = {
    lost: ["was lost", "A driver may reset a GPU that is busy for too long. Use a smaller batch"],
    memory: ["is out of memory", "Use a smaller batch or beam, fewer --jobs"],
    error: ["failed", "Use a newer driver"],
  }[kind];
  return `The WebGPU device (${name}) ${what}${cause && `: ${cause}`}.\n  ${remedy}, or --device cpu.`;
}

export class Channel {
  private commands: Command[] = [];
  private uploads: ArrayBuffer[] = [];
  private batchBytes = 0;
  private backlog = { commands: 0, bytes: 0 };
  private fault?: Fault;

  private constructor(
    readonly adapter: Adapter,
    private readonly line: WorkerData,
    private readonly worker: Worker,
  ) {
    process.once("exit", this.close);
  }

  /** Gives the cause if there is no device. */
  static async open(): Promise<Channel | string> {
    const { port1, port2 } = new MessageChannel();
    const answered = new Int32Array(new SharedArrayBuffer(4));
    // The same path from src/ and from dist/.
    const worker = new Worker(join(__dirname, "../../../dist/backend/webgpu/worker.js"), {
      workerData: { port: port2, answered } satisfies WorkerData,
      transferList: [port2],
      execArgv: [],
    });
    const greeting = await new Promise<Greeting>((resolve) => {
      worker.once("message", resolve);
      worker.on("error", ({ message }) => resolve({ fault: message }));
      worker.once("exit", () => resolve({ fault: "the thread for WebGPU ended as it started" }));
    });
    worker.unref();
    if ("adapter" in greeting)
      return new Channel(greeting.adapter, { port: port1, answered }, worker);
    await worker.terminate();
    return greeting.fault;
  }

  /** `bytes` is the memory that the command takes on the device. */
  send(command: Command, bytes = 0): void {
    if (this.fault) return;
    this.commands.push(command);
    if (command[0] === "upload") this.uploads.push(command[2]);
    this.batchBytes += bytes;
    this.backlog.bytes += bytes;
    this.backlog.commands++;
    if (this.commands.length >= batchLimit.commands || this.batchBytes >= batchLimit.bytes)
      this.flush();
  }

  /** Waits if the device is far behind, and throws if it is known to have failed. */
  keepPace(): void {
    const { commands, bytes } = this.backlog;
    if (this.fault || commands > backlogLimit.commands || bytes > backlogLimit.bytes) this.finish();
  }

  read(buffer: number, bytes: number): ArrayBuffer {
    return this.ask({ kind: "read", buffer, bytes }) as ArrayBuffer;
  }

  /** Waits for all work, and throws if any of it failed. */
  finish(): void {
    this.ask({ kind: "finish" });
  }

  /** A driver may crash if its process ends in the middle of work. */
  readonly close = (): void => {
    process.off("exit", this.close);
    [this.commands, this.uploads] = [[], []];
    if (this.fault?.kind !== "lost") this.exchange({ kind: "close" }, closingMilliseconds);
    this.fault ??= { kind: "lost", detail: "it was closed" };
    void this.worker.terminate();
  };

  private flush(question?: Question): void {
    this.line.port.postMessage({ commands: this.commands, question }, this.uploads);
    [this.commands, this.uploads, this.batchBytes] = [[], [], 0];
  }

  private exchange(question: Question, timeout = Infinity): Answer {
    const { port, answered } = this.line;
    this.flush(question);
    this.backlog = { commands: 0, bytes: 0 };
    Atomics.wait(answered, 0, 0, timeout);
    Atomics.store(answered, 0, 0);
    return (receiveMessageOnPort(port)?.message ?? {}) as Answer;
  }

  private ask(question: Question): ArrayBuffer | undefined {
    const { fault, values }: Answer = this.fault ? { fault: this.fault } : this.exchange(question);
    if (fault) throw new DeviceError(explain((this.fault = fault), this.adapter));
    return values;
  }
}
