// The device's buffers by number. Freed ones are used again, since making one is slow.

/** The flags of GPUBufferUsage, which is no global in Node. */
export const usage = { mapRead: 1, copyFrom: 4, copyTo: 8, storage: 128 };

const mostIdleBytes = 2 ** 28;

export class Buffers {
  private readonly inUse = new Map<number, GPUBuffer>();
  private readonly idle = new Map<number, GPUBuffer[]>();
  private idleBytes = 0;
  private readonly freed: GPUBuffer[] = [];

  constructor(
    private readonly device: GPUDevice,
    private readonly maxBytes: number,
  ) {}

  get(id: number): GPUBuffer {
    return this.inUse.get(id) as GPUBuffer;
  }

  allocate(id: number, bytes: number): GPUBuffer {
    // Eight sizes to each power of two, so that tensors which grow with every step find one.
    const step = Math.max(256, 2 ** (Math.floor(Math.log2(bytes)) - 3));
    const size = Math.min(Math.ceil(bytes / step) * step, this.maxBytes - (this.maxBytes % 4));
    let buffer = this.idle.get(size)?.pop();
    if (buffer) this.idleBytes -= size;
    buffer ??= this.device.createBuffer({
      size,
      usage: usage.storage | usage.copyFrom | usage.copyTo,
    });
    this.inUse.set(id, buffer);
    return buffer;
  }

  free(id: number): void {
    this.freed.push(this.get(id));
    this.inUse.delete(id);
  }

  /** Call it after a submit. Before that, an upload would overtake the shaders that read the buffer. */
  recycle(): void {
    for (const buffer of this.freed.splice(0)) {
      const { size } = buffer;
      if (this.idleBytes + size > mostIdleBytes) this.dropIdle();
      if (size > mostIdleBytes) {
        buffer.destroy();
        continue;
      }
      if (!this.idle.has(size)) this.idle.set(size, []);
      this.idle.get(size)?.push(buffer);
      this.idleBytes += size;
    }
  }

  private dropIdle(): void {
    for (const buffer of [...this.idle.values()].flat()) buffer.destroy();
    this.idle.clear();
    this.idleBytes = 0;
  }
}
