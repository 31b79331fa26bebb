// The Python process that holds RETURNN, and the messages to and from it.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { join } from "node:path";
import { pythonArguments } from "../../support/lifeline";
import { InputError, quote } from "../../support/problems";

// The same path from src/ and from dist/.
const referee = {
  script: join(__dirname, "../../../src/verify/referee/python/serve.py"),
  hint: "Name one that has RETURNN and TensorFlow with --python PATH.",
};
const marker = "returnn-migrate-referee ";
const keptLogLength = 4000;

/** An exception in Python. The process lives on. */
export class PythonFailure extends Error {
  constructor(
    readonly kind: string,
    message: string,
    readonly layer?: string,
  ) {
    super(message);
  }
}

export interface Reply<Body> {
  readonly body: Body;
  readonly blobs: ArrayBuffer[];
}

export class PythonProcess {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly chunks: AsyncIterator<Buffer>;
  private readonly ending: Promise<string>;
  private pending: Buffer = Buffer.alloc(0);
  private log = "";

  constructor(
    private readonly python: string,
    private readonly server = referee,
  ) {
    this.child = spawn(python, pythonArguments(server.script), {
      env: { TF_CPP_MIN_LOG_LEVEL: "2", ...process.env },
    });
    this.chunks = this.child.stdout[Symbol.asyncIterator]();
    this.child.stderr.on("data", (chunk: Buffer) => {
      if (process.env.MIGRATE_RETURNN_LOG) process.stderr.write(chunk);
      this.log = (this.log + chunk.toString()).slice(-keptLogLength);
    });
    // A broken pipe shows as the end of the replies.
    this.child.stdin.on("error", () => {});
    this.ending = new Promise((resolve) => {
      this.child.on("error", (error: NodeJS.ErrnoException) =>
        resolve(`cannot be started (${error.code})`),
      );
      this.child.on("close", (status, signal) =>
        resolve(`ended with ${signal ?? `status ${status}`}`),
      );
    });
  }

  ask<Body>(request: object, arrays: readonly ArrayBufferView[] = []): Promise<Reply<Body>> {
    const sizes = arrays.map((array) => array.byteLength);
    this.child.stdin.write(`${JSON.stringify({ ...request, sizes })}\n`);
    for (const { buffer, byteOffset, byteLength } of arrays)
      this.child.stdin.write(Buffer.from(buffer, byteOffset, byteLength));
    return this.receive();
  }

  async receive<Body>(): Promise<Reply<Body>> {
    let line: string;
    // A wrapper script may print before Python starts.
    do line = await this.readLine();
    while (!line.startsWith(marker));
    const body = JSON.parse(line.slice(marker.length));
    if (body.failure)
      throw new PythonFailure(
        body.failure.kind,
        body.failure.message,
        body.failure.layer ?? undefined,
      );
    const blobs = [];
    for (const size of body.sizes) blobs.push(await this.readBytes(size));
    return { body, blobs };
  }

  close(): void {
    this.child.stdin.destroy();
    this.child.kill();
  }

  private async nextChunk(): Promise<Buffer> {
    const { value, done } = await this.chunks.next();
    if (!done) return value;
    const ending = await this.ending;
    const lastLines = this.log.trim().split("\n").slice(-5).join("\n  ");
    throw new InputError({
      message: `the Python ${quote(this.python)} ${ending}.`,
      hint: lastLines || this.server.hint,
    });
  }

  private async readLine(): Promise<string> {
    while (!this.pending.includes("\n"))
      this.pending = Buffer.concat([this.pending, await this.nextChunk()]);
    const end = this.pending.indexOf("\n");
    const line = this.pending.toString("utf8", 0, end);
    this.pending = this.pending.subarray(end + 1);
    return line;
  }

  private async readBytes(size: number): Promise<ArrayBuffer> {
    const bytes = new Uint8Array(size);
    for (let done = 0; done < size;) {
      if (this.pending.length === 0) this.pending = await this.nextChunk();
      const count = this.pending.copy(bytes, done);
      this.pending = this.pending.subarray(count);
      done += count;
    }
    return bytes.buffer;
  }
}
