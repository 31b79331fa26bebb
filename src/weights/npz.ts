// NumPy's .npz files: a zip archive with one .npy member for each array.
import { zipSync } from "fflate";
import { writeFileAtomically } from "../support/files";
import { InputError, quote } from "../support/problems";
import { BinaryFile } from "./binary-file";
import {
  bytesOf,
  bytesPerElement,
  decodeArray,
  elementCount,
  type HostArray,
  isShape,
  isStoredType,
} from "./host-array";
import { applySteps } from "./steps";
import { readZip } from "./zip";

const magic = "\x93NUMPY";
const kinds: Record<string, string> = { f: "float", i: "int", u: "uint" };
const descriptions = { float32: "<f4", int32: "<i4", bool: "|b1" };

function parseNpy(bytes: Buffer, file: string, name: string): HostArray {
  const fail = (message: string, hint?: string): never => {
    throw new InputError({ position: { file }, message: `${quote(name)} ${message}`, hint });
  };
  if (bytes.length < 12 || bytes.toString("latin1", 0, 6) !== magic) fail("is not a NumPy array");
  const lengthBytes = bytes[6] === 1 ? 2 : 4;
  const dataStart = 8 + lengthBytes + bytes.readUIntLE(8, lengthBytes);
  const header = bytes.toString("latin1", 8 + lengthBytes, dataStart);

  const description = /'descr':\s*'([^']*)'/.exec(header)?.[1] ?? "structured";
  const [, byteOrder, kind, width] = /^([<>|=])([fiub])(\d)$/.exec(description) ?? [];
  const type = kind === "b" ? "bool" : `${kinds[kind]}${8 * Number(width)}`;
  if (!isStoredType(type)) {
    return fail(
      `has the dtype ${quote(description)}, which is not of real numbers or booleans`,
      "Pad sequences into one numeric array, and give their lengths as NAME_lengths.",
    );
  }
  const sizes = /'shape':\s*\(([^)]*)\)/.exec(header)?.[1].split(",");
  const shape = sizes?.filter((size) => size.trim()).map((size) => parseInt(size, 10));
  const data = bytes.subarray(dataStart);
  if (!isShape(shape) || data.length !== elementCount(shape) * bytesPerElement(type)) {
    return fail("is corrupt: its shape does not fit its data");
  }
  if (byteOrder === ">" && width !== "1")
    data[width === "2" ? "swap16" : width === "4" ? "swap32" : "swap64"]();

  if (!/'fortran_order':\s*True/.test(header))
    return decodeArray(data, type, shape, file, quote(name));
  const transposed = decodeArray(data, type, shape.toReversed(), file, quote(name));
  return applySteps(transposed, [{ op: "transpose", order: [...shape.keys()].reverse() }]);
}

function formatNpy(array: HostArray): Buffer {
  const shape = array.shape.map((size) => `${size},`).join(" ");
  const dict = `{'descr': '${descriptions[array.dtype]}', 'fortran_order': False, 'shape': (${shape})}`;
  const header = Buffer.alloc(Math.ceil((dict.length + 11) / 64) * 64, " ");
  header.write(`${magic}\x01\x00\x00\x00${dict}`, "latin1");
  header.writeUInt16LE(header.length - 10, 8);
  header.write("\n", header.length - 1);
  return Buffer.concat([header, bytesOf(array)]);
}

/** Floats of any width become float32, integers int32. */
export function readNpz(path: string): Map<string, HostArray> {
  const file = new BinaryFile(path);
  try {
    const arrays = new Map<string, HostArray>();
    for (const [member, bytes] of readZip(file)) {
      const name = member.replace(/\.npy$/, "");
      arrays.set(name, parseNpy(bytes, path, name));
    }
    return arrays;
  } finally {
    file.close();
  }
}

/** Leaves room for the headers below 4 GiB, past which a zip needs an extension that fflate lacks. */
const maxBytes = 4_200_000_000;

export function writeNpz(path: string, arrays: ReadonlyMap<string, HostArray>): void {
  if ([...arrays.values()].reduce((sum, { values }) => sum + values.byteLength, 0) > maxBytes) {
    throw new InputError({
      position: { file: path },
      message: "the arrays take more than 4 GB",
      hint: "Use a smaller batch.",
    });
  }
  const members = [...arrays].map(([name, array]) => [`${name}.npy`, formatNpy(array)]);
  // A fixed date makes equal arrays give equal files.
  writeFileAtomically(
    path,
    zipSync(Object.fromEntries(members), { level: 0, mtime: new Date(2000, 0, 1) }),
  );
}
