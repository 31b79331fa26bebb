import { nn } from "../build";
import { isBaseDim, staticSizes } from "../dims";
import type { FlatProgram, Variable } from "../program";
import { countUses, uses } from "../walk";

function usedInCode({ members, body, result }: FlatProgram): ReadonlyMap<Variable, number> {
  return countUses([...members, ...body, result]);
}

/** A dim that was made of parts which only a module now has, such as two halves, is a size of its own. */
export function forgetParts<Source>(
  flat: FlatProgram<Source>,
  before: FlatProgram,
): FlatProgram<Source> {
  const [earlier, now] = [before, flat].map(usedInCode);
  const inDims = countUses(flat.dims.map(({ value }) => value));
  const gone = new Set(
    flat.dims
      .filter(
        ({ variable, value, origin }) =>
          origin === "layer" && isBaseDim(value) && !now.has(variable),
      )
      .map(({ variable }) => variable)
      .filter((part) => earlier.has(part)),
  );
  const sizes = staticSizes(flat.dims);
  const dims = flat.dims.map((dim) => {
    const own = countUses([dim.value]);
    const isOfGone = uses(dim.value).every(
      (part) => gone.has(part) && inDims.get(part) === own.get(part),
    );
    const size = sizes.get(dim.variable);
    return own.size > 0 && isOfGone && size
      ? { ...dim, value: nn("FeatureDim", dim.variable.hint, size) }
      : dim;
  });
  return { ...flat, dims };
}
