// What the main thread and the thread that owns the device say to each other.
import type { MessagePort } from "node:worker_threads";

export interface Adapter {
  readonly name: string;
  /** It computes on the CPU, as SwiftShader does. */
  readonly software: boolean;
  /** The size of the largest buffer that a shader can be given. */
  readonly maxBytes: number;
}

/** Buffers and shaders go by numbers that the main thread hands out. */
export type Command =
  | readonly ["compile", shader: number, code: string, inputs: number]
  | readonly ["allocate", buffer: number, bytes: number]
  | readonly ["upload", buffer: number, values: ArrayBuffer]
  /** The last of the buffers is the output. The first of the arguments is the number of threads. */
  | readonly ["dispatch", shader: number, buffers: readonly number[], args: readonly number[]]
  | readonly ["free", buffer: number];

export type Question =
  | { readonly kind: "read"; readonly buffer: number; readonly bytes: number }
  | { readonly kind: "finish" | "close" };

export interface Batch {
  readonly commands: readonly Command[];
  /** The main thread waits for its answer. */
  readonly question?: Question;
}

export interface Fault {
  readonly kind: "lost" | "memory" | "error";
  readonly detail: string;
}

export interface Answer {
  readonly values?: ArrayBuffer;
  readonly fault?: Fault;
}

export interface WorkerData {
  readonly port: MessagePort;
  /** Its one entry is set to 1 when an answer is on the port. */
  readonly answered: Int32Array;
}

/** The thread's first message. */
export type Greeting = { readonly adapter: Adapter } | { readonly fault: string };

export const workgroupSize = 64;
