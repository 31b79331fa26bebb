import { DimTag, type Value } from "../../read/values";
import { quote } from "../../support/problems";
import type { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import { show } from "./read-options";

interface AxisContext {
  dim(tag: DimTag): Dim;
  fail(message: string, hint?: string): never;
}

/** The dims that an `axis` or `axes` option means, in any of RETURNN's spellings. */
export function findAxes(data: Data, spelling: Value | undefined, context: AxisContext): Dim[] {
  if (spelling === undefined || spelling === null || spelling === "") return [];
  if (Array.isArray(spelling)) {
    return [...new Set(spelling.flatMap((part) => findAxes(data, part, context)))];
  }
  const found =
    spelling instanceof DimTag
      ? byTag(data, context.dim(spelling))
      : typeof spelling === "number"
        ? [data.dims.at(spelling)]
        : typeof spelling === "string"
          ? byText(data, spelling.toLowerCase(), context)
          : [undefined];
  if (found.every((dim) => dim !== undefined)) return found;
  return context.fail(
    `its input has no axis ${show(spelling)}`,
    `The input's axes are ${data}. Name one as "T", "F", "dim:SIZE" or "stag:NAME".`,
  );
}

function byTag(data: Data, dim: Dim): (Dim | undefined)[] {
  if (dim === Dim.batch) return [data.batch];
  const priority = (other: Dim): number => other.traits.matchPriority ?? 0;
  const equal = data.dims.filter((other) => other.base === dim.base);
  return [equal.sort((left, right) => priority(right) - priority(left))[0]];
}

function byText(data: Data, text: string, context: AxisContext): (Dim | undefined)[] {
  const [word, ...rest] = text.split(":");
  const argument = rest.join(":");
  const group = namedGroup(data, word);
  if (group && rest.length === 0) return group;
  if (group && /^-?\d+$/.test(argument)) return [group.at(Number(argument))];

  const single = (matches: Dim[]): (Dim | undefined)[] =>
    matches.length > 1
      ? context.fail(`the axis ${quote(text)} is ambiguous`, `It fits ${matches.join(" and ")}.`)
      : [matches[0]];
  const described = (part: string): Dim[] => {
    const fits = (name: string): boolean => name.toLowerCase().includes(part);
    const found = data.dims.filter((dim) => fits(dim.name));
    return found.length > 0 ? found : data.dims.filter((dim) => dim.formerNames?.some(fits));
  };
  const isSpatial = (dim: Dim): boolean => dim.kind === "spatial" || data.spatialDims.includes(dim);
  switch (word) {
    case "dim":
      return single(data.dims.filter((dim) => dim.size === Number(argument)));
    case "tag":
      return single(described(argument));
    case "stag":
      return single(described(argument).filter(isSpatial));
    case "stag-single":
      return [described(rest.slice(1).join(":")).filter(isSpatial).at(Number(rest[0]))];
  }
  if (/^[btf]+$/.test(text)) return [...text].flatMap((letter) => byText(data, letter, context));
  return [undefined];
}

function namedGroup(data: Data, word: string): (Dim | undefined)[] | undefined {
  const exceptBatch = data.dims.filter((dim) => !dim.isBatch);
  const exceptTime = (dims: Dim[]): Dim[] => dims.filter((dim) => dim !== data.time);
  const groups: [string[], (Dim | undefined)[]][] = [
    [["b", "batch"], [data.batch]],
    [["t", "time"], [data.time]],
    [["t?"], data.time ? [data.time] : []],
    [["f", "feature", "non_spatial"], data.feature ? [data.feature] : []],
    [["s", "spatial"], data.spatialDims],
    [["spatial_except_time"], exceptTime(data.spatialDims)],
    [["d", "dyn", "dynamic"], data.dynamicDims],
    [["static"], data.dims.filter((dim) => dim.size !== null)],
    [["except_batch"], exceptBatch],
    [["except_time"], exceptTime(exceptBatch)],
    [["*"], [...data.dims]],
  ];
  return groups.find(([words]) => words.includes(word))?.[1];
}
