import { ellipsis, type Py, Slice, Untranslatable } from "./python/values";
import type { Axis, Tensor } from "./tensor";

/** `x[index]` */
export function indexed(x: Tensor, index: Py): Tensor {
  const parts = [index].flat();
  const rest = [...x.axes];
  const axes: Axis[] = [];
  for (const [position, part] of parts.entries()) {
    const later = parts.slice(position + 1).filter((other) => other !== null).length;
    if (part === null) axes.push(null);
    else if (part === ellipsis) axes.push(...rest.splice(0, rest.length - later));
    else if (part instanceof Slice && (part.lower ?? part.upper ?? part.step) === null)
      axes.push(...rest.splice(0, 1));
    else throw new Untranslatable("this indexing has no translation");
  }
  return x.with(x.node, [...axes, ...rest]);
}
