import type { NetData } from "../../legacy/graph/data";
import { InputError, nearest, quote } from "../../support/problems";
import { formatShape, type HostArray } from "../../weights/host-array";
import { findValue, type LabelledArray } from "../checks/arrays";
import { batchFirst, fitsInput, inputArray } from "./input-arrays";
import { isDynamic } from "./seeded-inputs";

/** An `.npz` file of inputs: each under its name, batch first, with `NAME_lengths` beside it. */
export class InputFile {
  constructor(
    readonly file: string,
    private readonly arrays: Pick<ReadonlyMap<string, HostArray>, "has" | "get" | "keys">,
  ) {}

  has(key: string): boolean {
    return this.arrays.has(key);
  }

  /** The names in the file that belong to none of these inputs. */
  namesBeside(keys: readonly string[]): string[] {
    return [...this.arrays.keys()].filter(
      (name) => !keys.some((key) => [key, `${key}_lengths`].includes(name)),
    );
  }

  missing(key: string, hint?: string): InputError {
    const near = nearest(key, this.arrays.keys());
    const names = [...this.arrays.keys()].map(quote).join(", ");
    return new InputError({
      position: { file: this.file },
      message: `there is no array ${quote(key)}; the file has ${near === undefined ? "none" : names}.`,
      hint: hint ?? `Save it by name: numpy.savez(file, ${key}=..., ${key}_lengths=...)`,
    });
  }

  /** Those of `inputs` that the file has. */
  read(inputs: ReadonlyMap<string, NetData>): Map<string, LabelledArray> {
    const arrays = new Map<string, LabelledArray>();
    const seen = new Map<unknown, { key: string; extent: string }>();
    for (const [key, data] of inputs) {
      const stored = this.arrays.get(key);
      if (!stored) continue;
      const array = this.toInput(key, data, stored);
      arrays.set(key, array);
      data.dims.forEach((dim, axis) => {
        const { size, lengths } = array.axes[axis];
        const extent = lengths ? `lengths ${formatShape(lengths)}` : `size ${size}`;
        const earlier = seen.get(dim) ?? { key, extent };
        seen.set(dim, earlier);
        if (earlier.extent === extent) return;
        this.refuse(
          `the axis ${quote(dim.name)} has ${earlier.extent} in ${quote(earlier.key)}, and ${extent} in ${quote(key)}.`,
        );
      });
    }
    return arrays;
  }

  private refuse(message: string, hint?: string): never {
    throw new InputError({ position: { file: this.file }, message, hint });
  }

  private toInput(key: string, data: NetData, { shape, values }: HostArray): LabelledArray {
    if (!fitsInput(data, shape)) {
      const wanted = batchFirst(data)
        .map((dim) => dim.size ?? dim.name)
        .join(", ");
      const hint = "The batch axis comes first, also for one sequence.";
      this.refuse(
        `${quote(key)} has the shape ${formatShape(shape)}, and must be [${wanted}].`,
        hint,
      );
    }
    if (values.length === 0)
      this.refuse(`${quote(key)} is empty: its shape is ${formatShape(shape)}.`);
    const lengths = this.lengthsOf(key, data, shape);
    const asFloats = inputArray({ ...data, dtype: "float32" }, shape, values, lengths);
    const labelCount = data.sparseDim?.size ?? undefined;
    const [isValid, wanted] =
      data.dtype === "float32"
        ? [Number.isFinite, "finite numbers"]
        : labelCount === undefined
          ? [Number.isInteger, "whole numbers"]
          : [
              (value: number) => Number.isInteger(value) && value >= 0 && value < labelCount,
              `labels from 0 to ${labelCount - 1}`,
            ];
    const invalid = findValue(asFloats, (value) => !isValid(value));
    if (invalid !== undefined)
      this.refuse(`${quote(key)} holds ${invalid}, and must hold ${wanted}.`);
    return data.dtype === "float32" ? asFloats : inputArray(data, shape, values, lengths);
  }

  /** Without `NAME_lengths`, every sequence is as long as the array. */
  private lengthsOf(key: string, data: NetData, shape: readonly number[]): number[] | undefined {
    const name = `${key}_lengths`;
    const stored = this.arrays.get(name);
    const timeAxis = batchFirst(data).findIndex(isDynamic);
    if (!stored || timeAxis < 0) return undefined;
    if (stored.shape.join() !== String(shape[0])) {
      this.refuse(
        `${quote(name)} has the shape ${formatShape(stored.shape)}, and must be [${shape[0]}]: one for each sequence.`,
      );
    }
    const lengths = [...stored.values];
    const invalid = lengths.find(
      (length) => !Number.isInteger(length) || length < 0 || length > shape[timeAxis],
    );
    if (invalid === undefined) return lengths;
    return this.refuse(
      `${quote(name)} holds ${invalid}, and ${quote(key)} has ${shape[timeAxis]} frames.`,
    );
  }
}
