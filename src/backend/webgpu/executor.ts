// Carries commands out on the device. It lives in the worker thread.
import { Buffers, usage } from "./buffers";
import { type Answer, type Batch, type Command, type Fault, workgroupSize } from "./protocol";

interface Pipeline {
  readonly pipeline: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
}

const computeStage = 4;
const readMode = 1;
/** The limits that every adapter meets. */
const [maxGroupsInRow, bindingAlignment] = [65535, 256];
const argumentBytes = 2 ** 18;
/** A read goes through a buffer of at most this size, piece by piece. */
const stagingBytes = 2 ** 24;

const scopes = ["out-of-memory", "internal", "validation"] as const;

export class Executor {
  private readonly buffers: Buffers;
  private readonly pipelines = new Map<number, Pipeline>();
  private readonly args = new Int32Array(argumentBytes / 4);
  private readonly argumentBuffer: GPUBuffer;
  private readonly staging: GPUBuffer;
  private usedArgumentBytes = 0;
  private recording?: { encoder: GPUCommandEncoder; pass: GPUComputePassEncoder };
  /** The first one stays, since no value can be trusted after it. */
  private fault?: Fault;

  constructor(
    private readonly device: GPUDevice,
    maxBytes: number,
  ) {
    void device.lost.then(({ message }) => (this.fault ??= { kind: "lost", detail: message }));
    this.watchErrors();
    this.buffers = new Buffers(device, maxBytes);
    const create = (size: number, use: number): GPUBuffer =>
      device.createBuffer({ size, usage: use | usage.copyTo });
    this.argumentBuffer = create(argumentBytes, usage.storage);
    this.staging = create(stagingBytes, usage.mapRead);
  }

  /** Never throws. Without a question, it only starts the work. */
  async run({ commands, question }: Batch): Promise<Answer> {
    let values: ArrayBuffer | undefined;
    let thrown: Fault | undefined;
    try {
      if (!this.fault) {
        for (const command of commands) this.execute(command);
        if (question?.kind === "read") values = await this.read(question.buffer, question.bytes);
        else if (question) await this.finish();
        else this.submit();
      }
    } catch (error) {
      thrown = { kind: "error", detail: String((error as Error | undefined)?.message ?? error) };
    }
    // What was thrown is mostly the consequence of something that the device has on record.
    if (question || thrown) await this.collectErrors();
    this.fault ??= thrown;
    return this.fault ? { fault: this.fault } : { values };
  }

  private watchErrors(): void {
    for (const scope of scopes) this.device.pushErrorScope(scope);
  }

  private async collectErrors(): Promise<void> {
    const popped = scopes.map(() => this.device.popErrorScope().catch(() => null)).reverse();
    this.watchErrors();
    (await Promise.all(popped)).forEach((error, i) => {
      const kind = scopes[i] === "out-of-memory" ? "memory" : "error";
      if (error) this.fault ??= { kind, detail: error.message };
    });
  }

  private execute(command: Command): void {
    switch (command[0]) {
      case "compile":
        return void this.pipelines.set(command[1], this.compile(command[2], command[3]));
      case "allocate":
        return void this.buffers.allocate(command[1], command[2]);
      case "upload": {
        const buffer = this.buffers.allocate(command[1], command[2].byteLength);
        return this.device.queue.writeBuffer(buffer, 0, command[2]);
      }
      case "dispatch":
        return this.dispatch(command[1], command[2], command[3]);
      case "free":
        return this.buffers.free(command[1]);
    }
  }

  /** The bindings are the arguments, the inputs and the output, in this order. */
  private compile(code: string, inputs: number): Pipeline {
    const { device } = this;
    const layout = device.createBindGroupLayout({
      entries: Array.from({ length: inputs + 2 }, (_, binding) => ({
        binding,
        visibility: computeStage,
        buffer: { type: binding <= inputs ? "read-only-storage" : "storage" },
      })),
    });
    const pipeline = device.createComputePipeline({
      layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
      compute: { module: device.createShaderModule({ code }), entryPoint: "main" },
    });
    return { pipeline, layout };
  }

  private dispatch(shader: number, buffers: readonly number[], args: readonly number[]): void {
    const size = Math.ceil((4 * args.length) / bindingAlignment) * bindingAlignment;
    if (this.usedArgumentBytes + size > argumentBytes) this.submit();
    const offset = this.usedArgumentBytes;
    this.args.set(args, offset / 4);
    this.usedArgumentBytes += size;

    const { pipeline, layout } = this.pipelines.get(shader) as Pipeline;
    const resources = [
      { buffer: this.argumentBuffer, offset, size },
      ...buffers.map((id) => ({ buffer: this.buffers.get(id) })),
    ];
    const entries = resources.map((resource, binding) => ({ binding, resource }));
    if (!this.recording) {
      const encoder = this.device.createCommandEncoder();
      this.recording = { encoder, pass: encoder.beginComputePass() };
    }
    const { pass } = this.recording;
    const groups = Math.ceil(args[0] / workgroupSize);
    const rows = Math.ceil(groups / maxGroupsInRow);
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, this.device.createBindGroup({ layout, entries }));
    pass.dispatchWorkgroups(Math.ceil(groups / rows), rows);
  }

  private submit(addCopy?: (encoder: GPUCommandEncoder) => void): void {
    const { device, recording } = this;
    if (recording) {
      recording.pass.end();
      device.queue.writeBuffer(this.argumentBuffer, 0, this.args.buffer, 0, this.usedArgumentBytes);
    }
    const encoder = recording?.encoder ?? device.createCommandEncoder();
    addCopy?.(encoder);
    device.queue.submit([encoder.finish()]);
    this.recording = undefined;
    this.usedArgumentBytes = 0;
    this.buffers.recycle();
  }

  private async mapped(bytes: number, use: (values: Uint8Array) => void): Promise<void> {
    await this.staging.mapAsync(readMode, 0, bytes);
    use(new Uint8Array(this.staging.getMappedRange(0, bytes)));
    this.staging.unmap();
  }

  /** Waits by a mapping, since only that is sure to fail on a device that is lost. */
  private finish(): Promise<void> {
    this.submit((encoder) => encoder.clearBuffer(this.staging, 0, 4));
    return this.mapped(4, () => {});
  }

  private async read(id: number, bytes: number): Promise<ArrayBuffer> {
    const result = new Uint8Array(bytes);
    for (let start = 0; start < bytes; start += stagingBytes) {
      const size = Math.min(stagingBytes, bytes - start);
      const source = this.buffers.get(id);
      this.submit((encoder) => encoder.copyBufferToBuffer(source, start, this.staging, 0, size));
      await this.mapped(size, (values) => result.set(values, start));
    }
    return result.buffer;
  }
}
