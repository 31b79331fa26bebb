// The sorted key-value table (LevelDB's format) that a checkpoint's .index file is.
import { ByteReader, type Checksum, fixed32, MalformedError, varint } from "./wire";

export type Row = readonly [key: Buffer, value: Buffer];

const magic = Buffer.from("57fb808b247547db", "hex");
const footerSize = 48;
const uncompressed = 0;

export function hasTableFooter(file: Buffer): boolean {
  return file.length >= footerSize && file.subarray(-magic.length).equals(magic);
}

function readBlock(file: Buffer, handle: ByteReader, checksum: Checksum): Row[] {
  const start = handle.varint();
  const end = start + handle.varint();
  if (end + 5 > file.length || end - start < 4)
    throw new MalformedError("a block lies outside the file");
  if (checksum(file.subarray(start, end + 1)) !== file.readUInt32LE(end + 1)) {
    throw new MalformedError("a block fails its checksum");
  }
  if (file[end] !== uncompressed) throw new MalformedError("a block is compressed");

  const restartCount = file.readUInt32LE(end - 4);
  const reader = new ByteReader(
    file.subarray(start, Math.max(start, end - 4 * (restartCount + 1))),
  );
  const rows: Row[] = [];
  for (let key = Buffer.alloc(0); !reader.done;) {
    const [shared, own, valueSize] = [reader.varint(), reader.varint(), reader.varint()];
    key = Buffer.concat([key.subarray(0, shared), reader.take(own)]);
    rows.push([key, reader.take(valueSize)]);
  }
  return rows;
}

export function readTable(file: Buffer, checksum: Checksum): Row[] {
  const footer = new ByteReader(file.subarray(-footerSize));
  const [, index] = [readBlock(file, footer, checksum), readBlock(file, footer, checksum)];
  return index.flatMap(([, handle]) => readBlock(file, new ByteReader(handle), checksum));
}

/** At least one row. */
export function formatTable(rows: readonly Row[], checksum: Checksum): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  /** Returns the block's handle. Every key is written in full, and so is a restart point. */
  const addBlock = (blockRows: readonly Row[]): Buffer => {
    const entries = blockRows.map(([key, value]) =>
      Buffer.concat([varint(0), varint(key.length), varint(value.length), key, value]),
    );
    const restarts = [0];
    for (const [i, entry] of entries.slice(0, -1).entries())
      restarts.push(restarts[i] + entry.length);
    const trailer = [...restarts, restarts.length].map(fixed32);
    const block = Buffer.concat([...entries, ...trailer, Buffer.of(uncompressed)]);
    const handle = Buffer.concat([varint(size), varint(block.length - 1)]);
    chunks.push(block, fixed32(checksum(block)));
    size += block.length + 4;
    return handle;
  };
  const sorted = rows.toSorted(([a], [b]) => a.compare(b));
  const data = addBlock(sorted);
  const handles = [addBlock([]), addBlock([[sorted[sorted.length - 1][0], data]])];
  return Buffer.concat([...chunks, Buffer.concat(handles, footerSize - magic.length), magic]);
}
