// The Python process that runs a model, and what it says.
import { join, relative, resolve } from "node:path";
import type { Draw } from "../../../backend/draws";
import { InputError, type Position, quote } from "../../../support/problems";
import { PythonFailure, PythonProcess, type Reply } from "../../referee/process";
import type { SentArray } from "./messages";

// The same path from src/ and from dist/.
const script = join(__dirname, "../../../../src/verify/sides/pytorch/serve_model.py");
const hint = "Name one that has RETURNN and PyTorch with --python PATH.";

export type AskedDraw = Omit<Draw, "weight"> & { readonly parameter?: string };

/** What may come before the reply to a request. */
export interface Listeners {
  readonly onDraw?: (draw: AskedDraw) => Float32Array;
  readonly onTensor?: (array: SentArray, values: ArrayBuffer, position?: Position) => void;
}

interface Thrown {
  readonly refusal?: string;
  readonly hint?: string | null;
  readonly cause?: string;
  readonly position?: Position | null;
}

interface Interjection {
  readonly draw?: AskedDraw;
  readonly shown?: SentArray;
  readonly position?: Position | null;
  readonly thrown?: Thrown;
}

/** By command: the processes that wait for another model. Absent unless they are to be kept. */
let idle: Map<string, PythonProcess> | undefined;

/** For a process that verifies many models and is then killed, which ends its Python too. */
export function keepPythonRunning(): void {
  idle ??= new Map();
}

export function endKeptPythons(): void {
  for (const python of idle?.values() ?? []) python.close();
  idle = undefined;
}

async function started(command: string): Promise<PythonProcess> {
  const python = new PythonProcess(command, { script, hint });
  try {
    await python.receive();
    return python;
  } catch (error) {
    python.close();
    if (!(error instanceof PythonFailure)) throw error;
    const message = `the Python ${quote(command)} cannot import RETURNN with PyTorch: ${error.message}`;
    throw new InputError({ message, hint });
  }
}

export class ModelProcess {
  /** False from a request until its reply, and so for good if the exchange broke off. */
  private isInStep = true;

  private constructor(
    private readonly python: PythonProcess,
    private readonly command: string,
    private readonly file: string,
  ) {}

  static async start(file: string, command = "python3"): Promise<ModelProcess> {
    const waiting = idle?.get(command);
    idle?.delete(command);
    return new ModelProcess(waiting ?? (await started(command)), command, file);
  }

  /** `during` opens the message if the model throws. */
  async ask<Body>(
    during: string,
    request: object,
    arrays: readonly ArrayBufferView[] = [],
    { onDraw, onTensor }: Listeners = {},
  ): Promise<Reply<Body>> {
    this.isInStep = false;
    let reply = await this.python.ask<Body & Interjection>(request, arrays);
    for (let { body } = reply; body.draw ?? body.shown; { body } = reply) {
      if (body.shown) onTensor?.(body.shown, reply.blobs[0], this.shown(body.position));
      reply = await (body.draw && onDraw
        ? this.python.ask({}, [onDraw(body.draw)])
        : this.python.receive());
    }
    this.isInStep = true;
    const { thrown } = reply.body;
    if (!thrown) return reply;
    throw new InputError({
      position: this.shown(thrown.position) ?? { file: this.file },
      message: thrown.refusal ?? `${during}: ${thrown.cause}`,
      hint: thrown.hint ?? undefined,
    });
  }

  async close(): Promise<void> {
    if (!idle || !this.isInStep || idle.has(this.command)) return this.python.close();
    await this.ask("the model could not be closed", { action: "close" });
    idle.set(this.command, this.python);
  }

  /** With the file named as the user named the model. */
  private shown(position?: Position | null): Position | undefined {
    if (!position?.file) return undefined;
    const isModel = position.file === resolve(this.file);
    return { ...position, file: isModel ? this.file : relative(".", position.file) };
  }
}
