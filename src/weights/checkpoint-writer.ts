import { DraftFile } from "../support/files";
import { bytesOf, type LazyArray } from "./host-array";
import { formatEntry, formatHeader, shardPath } from "./tensorflow/bundle";
import { formatTable, type Row } from "./tensorflow/table";
import { createChecksum } from "./tensorflow/wire";

/**
 * Writes PREFIX.index and one data file, with the `global_step` that RETURNN's loader asks for. RETURNN
 * knows a checkpoint by PREFIX.meta, and never reads it, so that is an empty graph.
 */
export async function writeCheckpoint(
  prefix: string,
  variables: readonly LazyArray[],
): Promise<void> {
  const checksum = await createChecksum();
  const [data, index] = [new DraftFile(shardPath(prefix, 0, 1)), new DraftFile(`${prefix}.index`)];
  const meta = new DraftFile(`${prefix}.meta`);
  const rows: Row[] = [[Buffer.alloc(0), formatHeader()]];
  let offset = 0;
  const add = (
    name: string,
    type: LazyArray["dtype"] | "int64",
    shape: number[],
    bytes: Uint8Array,
  ): void => {
    rows.push([
      Buffer.from(name),
      formatEntry({ type, shape, offset, size: bytes.length, checksum: checksum(bytes) }),
    ]);
    data.write(bytes);
    offset += bytes.length;
  };
  try {
    for (const variable of variables)
      add(variable.name, variable.dtype, variable.shape, bytesOf(variable.read()));
    if (!variables.some(({ name }) => name === "global_step"))
      add("global_step", "int64", [], new Uint8Array(8));
    index.write(formatTable(rows, checksum));
    data.commit();
    index.commit();
    meta.commit();
  } finally {
    data.discard();
    index.discard();
    meta.discard();
  }
}
