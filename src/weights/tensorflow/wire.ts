// The encodings inside a checkpoint's index: varints, protocol buffers and checksums.
import { createCRC32 } from "hash-wasm";

/** Bytes that are not what their format demands. The caller knows which file they came from. */
export class MalformedError extends Error {}

export class ByteReader {
  private at = 0;

  constructor(private readonly bytes: Buffer) {}

  get position(): number {
    return this.at;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  take(count: number): Buffer {
    if (this.at + count > this.bytes.length) throw new MalformedError("a record ends early");
    return this.bytes.subarray(this.at, (this.at += count));
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const [byte] = this.take(1);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
}

export function varint(value: number): Buffer {
  const bytes = [];
  for (; value >= 128; value = Math.floor(value / 128)) bytes.push((value % 128) + 128);
  return Buffer.from([...bytes, value]);
}

export function fixed32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

const wireTypes = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 };

/** A protocol buffer, read by field number. */
export class Message {
  private readonly numbers = new Map<number, number>();
  private readonly parts: [field: number, bytes: Buffer][] = [];

  constructor(bytes: Buffer) {
    for (const reader = new ByteReader(bytes); !reader.done;) {
      const tag = reader.varint();
      const [field, type] = [tag >>> 3, tag & 7];
      if (type === wireTypes.varint) this.numbers.set(field, reader.varint());
      else if (type === wireTypes.fixed32) this.numbers.set(field, reader.take(4).readUInt32LE());
      else if (type === wireTypes.bytes) this.parts.push([field, reader.take(reader.varint())]);
      else if (type === wireTypes.fixed64) reader.take(8);
      else throw new MalformedError("a record has an unknown field type");
    }
  }

  number(field: number, absent = 0): number {
    return this.numbers.get(field) ?? absent;
  }

  messages(field: number): Message[] {
    return this.parts.filter(([own]) => own === field).map(([, bytes]) => new Message(bytes));
  }
}

const tagged = (field: number, type: number, ...value: Buffer[]): Buffer =>
  Buffer.concat([varint(field * 8 + type), ...value]);

export const encodeField = {
  number: (field: number, value: number): Buffer => tagged(field, wireTypes.varint, varint(value)),
  fixed32: (field: number, value: number): Buffer =>
    tagged(field, wireTypes.fixed32, fixed32(value)),
  message(field: number, ...members: Buffer[]): Buffer {
    const body = Buffer.concat(members);
    return tagged(field, wireTypes.bytes, varint(body.length), body);
  },
};

export type Checksum = (bytes: Uint8Array) => number;

/** CRC-32C, rotated and offset as TensorFlow stores it. */
export async function createChecksum(): Promise<Checksum> {
  const castagnoli = 0x82f63b78;
  const hasher = await createCRC32(castagnoli);
  return (bytes) => {
    const crc = parseInt(hasher.init().update(bytes).digest("hex"), 16);
    return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
  };
}
