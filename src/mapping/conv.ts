import {
  conv,
  pool,
  type PoolFacts,
  type Slide,
  type SlidingFacts,
  transposedConv,
} from "../legacy/layers/conv/sliding";
import { construct, method, nn, property, variable } from "../program/build";
import type { Computed, Options } from "../program/vocabulary";
import { weightAndBias } from "./linear";
import { oneOrList, translation, unless } from "./translation";
import type { Translator } from "./translator";

const leakWarning =
  "As in the old net, the last frames of a shorter sequence see the batch's padding.";

/** One number if it is the same on all axes. */
function perAxis<T>(values: readonly T[]): T | readonly T[] {
  return values.every((value) => value === values[0]) ? values[0] : values;
}

function paddingOf(slides: readonly Slide[]): NonNullable<Options<"Conv">["padding"]> {
  const margins = slides.flatMap(({ padding }) => (padding === "same" ? [] : [padding]));
  if (margins.length === 0) return "same";
  if (margins.flat().every((margin) => margin === 0)) return "valid";
  return margins.every(([before, after]) => before === after)
    ? perAxis(margins.map(([before]) => before))
    : margins;
}

/** True if a window can reach past the end of a sequence, into padding that was not blanked. */
function leaks({ slides, masked }: SlidingFacts): boolean {
  const reaches = ({ from, size, stride, padding }: Slide): boolean =>
    from.isDynamic && (size > 1 || stride > 1) && (padding === "same" || padding[1] > 0);
  return !masked && slides.some(reaches);
}

/** nn by default blanks the padding, and centres strided windows whatever the batch; TensorFlow does neither. */
function maskPaddingOf({
  slides,
  masked,
  padsZeros,
}: SlidingFacts & Partial<PoolFacts>): false | undefined {
  const dynamic = slides.filter(({ from }) => from.isDynamic);
  const dependsOnBatch = dynamic.some(({ padding, stride }) => padding === "same" && stride > 1);
  // Where a pool pads with zeros, nn would blank with zeros too, and RETURNN does not.
  return (masked && !padsZeros ? dependsOnBatch : dynamic.length > 0) ? false : undefined;
}

function inputOf(to: Translator, facts: SlidingFacts & Partial<PoolFacts>): Computed {
  const value = to.value(facts.x);
  if (!facts.masked || maskPaddingOf(facts) !== false) return value;
  const axis = to.axes(facts.slides.map(({ from }) => from));
  return nn("maskPadding", value, { axis, value: facts.mode === "max" ? -Infinity : undefined });
}

/** Binds `[tensor, ...dims]`. */
function slid(
  to: Translator,
  slides: readonly Slide[],
  call: Computed,
  isComputed = true,
): Computed {
  const tensor = to.result();
  const changed = slides.filter(
    ({ from, to: dim }) => from !== dim && !(isComputed && to.dims.isSlid(dim)),
  );
  const made = slides.map(({ to: dim }) => variable("dim", tensor.hint, dim.traits.role ?? "time"));
  to.add(
    changed.length
      ? [tensor, ...made.slice(0, slides.indexOf(changed[changed.length - 1]) + 1)]
      : [tensor],
    call,
  );
  return changed.reduce<Computed>((value, slide) => {
    const { from, size, stride, dilation, padding } = slide;
    const shape = padding === "same" ? 0 : padding[0] + padding[1] - (size - 1) * dilation;
    const recipe = JSON.stringify([from.id, stride, shape, isComputed]);
    return to.adopt(value, made[slides.indexOf(slide)], slide.to, recipe);
  }, tensor);
}

export const convTranslations = [
  translation(conv, (to, facts) => {
    const { inDim, outDim, slides, groups, filter, bias } = facts;
    const geometry = {
      filterSize: oneOrList(slides.map(({ size }) => size)),
      strides: unless(perAxis(slides.map(({ stride }) => stride)), 1),
      dilation: unless(perAxis(slides.map(({ dilation }) => dilation)), 1),
      padding: paddingOf(slides),
      maskPadding: maskPaddingOf(facts),
      padToPower: slides.find(({ power }) => power)?.power,
    };
    const module = to.module(
      [filter, bias],
      () => {
        const { options, weights } = weightAndBias(to, filter, bias);
        const isDepthwise = groups > 1 && groups === inDim.size;
        const grouping = {
          groups: isDepthwise ? property(to.dim(inDim), "size") : unless(groups, 1),
        };
        const all = { ...geometry, ...grouping, ...options };
        return {
          value: construct("Conv", to.dim(inDim), to.dim(outDim), all),
          weights,
          comment: leaks(facts) ? leakWarning : undefined,
        };
      },
      geometry,
    );
    const axis = to.axes(slides.map(({ from }) => from));
    return slid(to, slides, method(module, "forward", inputOf(to, facts), { axis }));
  }),

  translation(pool, (to, facts) => {
    const { slides, mode } = facts;
    const [size, strides] = [slides.map((slide) => slide.size), slides.map(({ stride }) => stride)];
    if (leaks(facts)) to.note(leakWarning);
    const call = nn("pool", inputOf(to, facts), {
      mode,
      size: perAxis(size),
      strides: String(strides) === String(size) ? undefined : perAxis(strides),
      dilation: unless(perAxis(slides.map(({ dilation }) => dilation)), 1),
      padding: facts.padsZeros && mode === "max" ? "sameStatic" : paddingOf(slides),
      axis: to.axes(slides.map(({ from }) => from)),
      maskPadding: maskPaddingOf(facts),
    });
    return slid(to, slides, call);
  }),

  translation(transposedConv, (to, facts) => {
    const { inDim, outDim, slides, filter, bias, removePadding, outputPadding } = facts;
    const [size, strides] = [slides.map((slide) => slide.size), slides.map(({ stride }) => stride)];
    const overlaps =
      !facts.masked && slides.some((slide) => slide.from.isDynamic && slide.size > slide.stride);
    const geometry = {
      filterSize: oneOrList(size),
      strides: String(strides) === String(size) ? undefined : perAxis(strides),
      padding: slides[0].padding === "same" ? "same" : "valid",
      outputPadding: outputPadding.includes(undefined)
        ? undefined
        : perAxis(outputPadding as readonly number[]),
      removePadding: unless(perAxis(removePadding), 0),
      maskPadding: maskPaddingOf(facts),
    } as const;
    if (!geometry.outputPadding && outputPadding.some(Boolean))
      to.refuse("its output_padding is given for only some axes");
    const module = to.module(
      [filter, bias],
      () => {
        const shape = [...size, outDim.fixedSize, inDim.fixedSize];
        const steps = shape.length < filter.shape.length ? [{ op: "reshape", shape } as const] : [];
        const { options, weights } = weightAndBias(to, { variable: filter, steps }, bias);
        return {
          value: construct("TransposedConv", to.dim(inDim), to.dim(outDim), {
            ...geometry,
            ...options,
          }),
          weights,
          comment: overlaps ? leakWarning : undefined,
        };
      },
      geometry,
    );
    const axis = to.axes(slides.map(({ from }) => from));
    const isSized = facts.sizedBy.some(Boolean);
    const sized = isSized ? to.axes(slides.map((slide) => slide.to)) : undefined;
    const call = method(module, "forward", inputOf(to, facts), { axis, outDim: sized });
    return slid(to, isSized ? [] : slides, call, false);
  }),
];
