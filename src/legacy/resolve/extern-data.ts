import { Dict, DimTag, type NetConfig, PairDict, type Value } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import { Data, type DType } from "../graph/data";
import { Dim } from "../graph/dim";
import { Restart } from "./failure";
import { show } from "./read-options";
import type { ResolveOptions } from "./resolve-options";

const assumedInputSize = 40;
const assumedLabelCount = 100;

/** What the net's layers showed about its inputs. It outlives a restart. */
export class InputKnowledge {
  readonly sizes = new Map<string, number>();
  readonly sparse = new Map<string, boolean>();
  /** Keys whose time axis is that of another key. */
  readonly sameTime = new Map<string, string>();
}

/** The types of the net's inputs: declared by the config, given with --data, or assumed. */
export class ExternData {
  /** False for a bare net dict. */
  readonly isDeclared: boolean;
  readonly defaultInput: string;
  readonly defaultTarget: string;
  private readonly declarations: Dict;
  private readonly types = new Map<string, Data>();
  private readonly tagDims = new Map<DimTag, Dim>();

  constructor(
    private readonly config: NetConfig,
    private readonly options: ResolveOptions,
    private readonly knowledge: InputKnowledge,
  ) {
    const name = (key: string, fallback: string): string => {
      const value = config.settings.get(key);
      return typeof value === "string" ? value : fallback;
    };
    this.defaultInput = name("default_input", "data");
    this.defaultTarget = name("target", "classes");
    this.declarations = this.readDeclarations(config.settings);
    this.isDeclared = config.settings.has("extern_data") || config.settings.has("num_outputs");
  }

  get keys(): string[] {
    return [
      ...this.declarations.keys(),
      ...(this.options.data?.keys() ?? []),
      ...(this.options.types?.keys() ?? []),
    ];
  }

  isAssumed(key: string): boolean {
    return !this.keys.includes(key);
  }

  typeOf(key: string): Data | undefined {
    if (this.isDeclared && this.isAssumed(key)) return undefined;
    const type = this.types.get(key) ?? this.makeType(key);
    this.types.set(key, type);
    return type;
  }

  dimOf(tag: DimTag): Dim {
    const dim = this.options.dims?.get(tag) ?? this.tagDims.get(tag) ?? this.makeDim(tag);
    this.tagDims.set(tag, dim);
    return dim;
  }

  /** A tag that was declared without a size takes that of the static dim that a layer makes for it. */
  settleSize(tag: DimTag, size: number): void {
    const { kind, name, size: known } = this.dimOf(tag);
    if (known !== size)
      this.tagDims.set(tag, new Dim(kind, name, size, { owner: name, source: "tag" }));
  }

  /** If `dim` was only assumed, takes `size` for it and starts again. */
  learnSize(dim: Dim, size: number | null): void {
    const key = dim.traits.owner;
    if (!dim.assumed || key === undefined || size === null || this.knowledge.sizes.has(key)) return;
    this.knowledge.sizes.set(key, size);
    throw new Restart();
  }

  learnSparse(key: string, sparse: boolean): void {
    if (!this.isAssumed(key) || this.knowledge.sparse.has(key)) return;
    this.knowledge.sparse.set(key, sparse);
    throw new Restart();
  }

  /** If both are time axes of inputs, makes them one and starts again. */
  learnSameTime(first: Dim, second: Dim): void {
    const keyOf = (dim: Dim): string | undefined =>
      [...this.types].find(([key, type]) => type.time === dim && !sameTime.has(key))?.[0];
    const { sameTime } = this.knowledge;
    const [kept, merged] = [keyOf(first), keyOf(second)];
    if (kept === undefined || merged === undefined || kept === merged) return;
    // A dim tag may be named elsewhere in the net, so it is the other dim that gives way.
    if (second.traits.source !== "tag") sameTime.set(merged, kept);
    else if (first.traits.source !== "tag") sameTime.set(kept, merged);
    else return;
    throw new Restart();
  }

  private makeDim(tag: DimTag): Dim {
    if (tag === DimTag.batch || tag.kind === "batch") return Dim.batch;
    if (tag === DimTag.singleStep) return Dim.singleStep;
    const { kind, name, size, sameAs, matchPriority, derivation } = tag;
    const copyOf = sameAs && this.dimOf(sameAs);
    if (copyOf && !matchPriority) return copyOf;
    const operands = (derivation?.operands ?? []).map((operand) =>
      operand.size !== null && /^(unnamed_|\d+$)/.test(operand.name)
        ? Dim.constant(operand.size)
        : this.dimOf(operand),
    );
    const isDynamic = operands.some((operand) => operand.isDynamic);
    if (derivation?.operation === "mul") return Dim.product(operands);
    if (derivation?.operation === "add")
      return isDynamic ? Dim.offset(operands) : Dim.sum(operands);
    if (derivation?.operation === "sub" && isDynamic && operands[1].traits.source === "constant")
      return Dim.offset([operands[0]], -operands[1].fixedSize);
    return new Dim(kind, name, size, { owner: name, source: "tag", copyOf, matchPriority });
  }

  private makeType(key: string): Data {
    const declared = this.declarations.get(key);
    const given = this.options.data?.get(key);
    const type =
      this.options.types?.get(key) ??
      (declared instanceof Dict && !given
        ? this.readType(key, declared)
        : this.sequenceType(key, given));
    const partner = this.knowledge.sameTime.get(key);
    const time = partner === undefined ? undefined : this.typeOf(partner)?.time;
    return time && type.time ? type.replacing(type.time, time) : type;
  }

  private sequenceType(key: string, given?: { size: number; sparse: boolean }): Data {
    const isInput = key === this.defaultInput;
    const sparse = given?.sparse ?? this.knowledge.sparse.get(key) ?? !isInput;
    const known = given?.size ?? this.knowledge.sizes.get(key);
    const size = known ?? (sparse ? assumedLabelCount : assumedInputSize);
    const feature = this.featureDim(key, size, known === undefined);
    const dims = [Dim.batch, this.spatialDim(key, "time", null)];
    return new Data(sparse ? { dims, sparseDim: feature } : { dims: [...dims, feature] });
  }

  private readType(key: string, entry: Dict): Data {
    const form = 'Write it like {"dim": 40} or {"dim": 1030, "sparse": true}.';
    const fail = (message: string, hint = form): never => {
      const position = this.declarations.positionOf(key);
      throw new InputError({ position, message: `extern data ${quote(key)}: ${message}`, hint });
    };
    const size = (value: Value | undefined): number | null =>
      value === undefined || value === null
        ? null
        : Number.isSafeInteger(value) && (value as number) > 0
          ? (value as number)
          : fail(
              `${show(value)} is not a size`,
              `${form} If the config reads it from rnn.py's command line, pass --set KEY=VALUE.`,
            );
    const axis = (name: string, dims: Dim[]): Dim | null | undefined => {
      const index = entry.get(name);
      return typeof index === "number" ? dims.at(index) : index === null ? null : undefined;
    };

    const sparseTag = entry.get("sparse_dim");
    const sparse = Boolean(entry.get("sparse") ?? sparseTag);
    const dim = size(entry.get("dim"));
    const tags = entry.get("dim_tags") ?? entry.get("dims");
    let dims: Dim[];
    if (Array.isArray(tags)) {
      const all = tags.map((tag) =>
        tag instanceof DimTag ? this.dimOf(tag) : fail(`${show(tag)} is not a dim tag`),
      );
      dims = all.map((one, index) => (all.indexOf(one) < index ? one.copy() : one));
    } else {
      const hasTime = entry.get("time_dim_axis") !== null && entry.get("batch_dim_axis") !== null;
      const shape = entry.get("shape") ?? [
        ...(hasTime ? [null] : []),
        ...(sparse ? [] : [dim ?? fail("it gives neither dim nor shape")]),
      ];
      const sizes = Array.isArray(shape) ? shape.map(size) : fail("its shape is not a list");
      dims = this.dimsOfShape(key, entry, sizes, sparse);
    }
    const sparseDim =
      sparseTag instanceof DimTag
        ? this.dimOf(sparseTag)
        : sparse && dim !== null
          ? this.featureDim(key, dim)
          : undefined;
    const declaredType = entry.get("dtype") ?? (sparse ? "int32" : "float32");
    return new Data({
      dims,
      sparseDim,
      dtype: readDType(declaredType) ?? fail(`the dtype ${show(declaredType)} is not supported`),
      time: axis("time_dim_axis", dims),
      feature: sparse ? null : axis("feature_dim_axis", dims),
    });
  }

  private dimsOfShape(key: string, entry: Dict, sizes: (number | null)[], sparse: boolean): Dim[] {
    const batchAxis = entry.has("batch_dim_axis") ? entry.get("batch_dim_axis") : 0;
    const slots: (number | null | Dim)[] =
      typeof batchAxis === "number"
        ? [...sizes.slice(0, batchAxis), Dim.batch, ...sizes.slice(batchAxis)]
        : sizes;
    const timeAxis = entry.has("time_dim_axis") ? entry.get("time_dim_axis") : slots.indexOf(null);
    const featureAxis = sparse
      ? -1
      : (entry.get("feature_dim_axis") ??
        slots.findLastIndex((slot, axis) => typeof slot === "number" && axis !== timeAxis));
    const dims = slots.map((slot, axis) => {
      if (slot instanceof Dim) return slot;
      if (axis === featureAxis && slot !== null) return this.featureDim(key, slot);
      return this.spatialDim(key, axis === timeAxis ? "time" : `spatial${axis}`, slot);
    });
    const same = entry.get("same_dim_tags_as");
    const pairs = same instanceof PairDict ? same.pairs : same instanceof Dict ? [...same] : [];
    for (const [spelling, tag] of pairs) {
      const special = { t: timeAxis, f: featureAxis }[String(spelling).toLowerCase()];
      const axis = special ?? spelling;
      if (typeof axis === "number" && tag instanceof DimTag) dims[axis] = this.dimOf(tag);
    }
    return dims;
  }

  private featureDim(key: string, size: number, assumed = false): Dim {
    return new Dim("feature", `feature:${key}`, size, { owner: key, source: "input", assumed });
  }

  private spatialDim(key: string, role: string, size: number | null): Dim {
    const name = size === null ? `${role}:var:extern_data:${key}` : `${role}:static${size}:${key}`;
    return new Dim("spatial", name, size, { owner: key, role, source: "input" });
  }

  /** Brings `extern_data`, or `num_inputs` and `num_outputs`, into one form. */
  private readDeclarations(settings: Dict): Dict {
    const externData = settings.get("extern_data");
    const outputs = settings.get("num_outputs");
    const written = externData ?? outputs;
    const declarations = new Dict();
    declarations.position = settings.positionOf(externData ? "extern_data" : "num_outputs");
    const entries: [string, Value][] =
      written instanceof Dict ? [...written] : written ? [[this.defaultTarget, written]] : [];
    const inputSize = settings.get("num_inputs");
    if (!externData && inputSize && !entries.some(([key]) => key === this.defaultInput)) {
      entries.push([this.defaultInput, [inputSize, settings.get("sparse_input") ? 1 : 2]]);
    }
    for (const [key, value] of entries) {
      const position = written instanceof Dict ? written.positionOf(key) : undefined;
      if (position) declarations.keyPositions.set(key, position);
      const [dim, rank] = Array.isArray(value) ? value : [value, key === "data" ? 2 : 1];
      const dynamic = new Array<Value>(Math.max(1, Math.min(Number(rank) - 1, 8) || 1)).fill(null);
      const type = new Dict([
        ["dim", dim],
        ["sparse", rank === 1],
        ["shape", rank === 1 ? dynamic : [...dynamic, dim]],
      ]);
      declarations.set(key, value instanceof Dict ? value : type);
    }
    return declarations;
  }
}

/** All floats are computed as float32, and all integers as int32. */
export function readDType(name: Value): DType | undefined {
  if (typeof name !== "string") return undefined;
  if (name === "bool") return "bool";
  return /^u?int\d+$/.test(name) ? "int32" : /^b?float\d+$/.test(name) ? "float32" : undefined;
}
