/** Gives aligned memory whose content is undefined. */
export type Allocate = (byteLength: number) => Uint8Array<ArrayBuffer>;

export const allocateFresh: Allocate = (byteLength) => new Uint8Array(byteLength);

/** Lends the same memory again and again: mapping fresh pages costs more than filling them. */
export class BufferPool {
  private readonly buffers: ArrayBuffer[] = [];
  private lent = 0;

  /** Pages that are never written cost nothing, so `capacity` may be generous. */
  constructor(private readonly capacity = 2 ** 28) {}

  readonly allocate: Allocate = (byteLength) => {
    if (byteLength > this.capacity) return allocateFresh(byteLength);
    const buffer = (this.buffers[this.lent++] ??= new ArrayBuffer(this.capacity));
    return new Uint8Array(buffer, 0, byteLength);
  };

  /** All that was lent may now be overwritten. */
  reclaim(): void {
    this.lent = 0;
  }
}
