import { Data, type DType } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { variableValue } from "../../run/core-operations";
import type { BinaryKernel, ReduceMode, UnaryKernel } from "../../run/tagged";
import { mergeDims, splitDims } from "../axes/reshape";
import { expanded, renamed } from "../axes/views";
import { applyGather } from "../sequence/gathering";
import { rangeOver } from "../sequence/ranges";
import { lengthOf } from "../sources/values";
import { stopGradient } from "../training/stop-gradient";
import { applyCast, applyUnary, binary, select, softmax } from "./elementwise";
import { applyReduce, dot } from "./reduce";

type Operand = Term | number;

const predicates = /^(equal|notEqual|less|greater|and|or)/;

/**
 * Writes a layer as a formula of existing operations. Unlike RETURNN's broadcasting, it never
 * takes two dims to be the same because their sizes are.
 */
export class Term {
  constructor(
    readonly layer: LayerBuilder,
    readonly node: Node,
  ) {}

  static parameter(layer: LayerBuilder, variable: Variable, dims: readonly Dim[]): Term {
    return new Term(layer, layer.add(variableValue, { variable }, new Data({ dims })));
  }

  get data(): Data {
    return this.node.data;
  }

  /** 0, 1, 2 … along one of its own dims, or a static one. */
  positions(dim: Dim): Term {
    return this.next(rangeOver(this.layer, dim, dim.isDynamic ? this.node : undefined));
  }

  lengths(dim: Dim): Term {
    return this.next(lengthOf(this.layer, this.node, dim));
  }

  binary(kernel: BinaryKernel, other: Operand): Term {
    const isWhole = other instanceof Term ? other.data.dtype !== "float32" : other % 1 === 0;
    const keepsType = isWhole && kernel !== "div";
    const dtype = predicates.test(kernel) ? "bool" : keepsType ? this.data.dtype : "float32";
    const facts = { kernel, left: this.node, right: nodeOf(other) };
    return this.next(this.layer.add(binary, facts, this.joined([other], dtype)));
  }

  add(other: Operand): Term {
    return this.binary("add", other);
  }

  sub(other: Operand): Term {
    return this.binary("sub", other);
  }

  mul(other: Operand): Term {
    return other === 1 ? this : this.binary("mul", other);
  }

  div(other: Operand): Term {
    return this.binary("div", other);
  }

  unary(kernel: UnaryKernel): Term {
    return this.next(applyUnary(this.layer, kernel, this.node));
  }

  cast(dtype: DType): Term {
    return this.next(applyCast(this.layer, this.node, dtype));
  }

  /** This value where `condition` holds, and `otherwise` elsewhere. */
  where(condition: Term, otherwise: Operand): Term {
    const facts = { condition: condition.node, ifTrue: this.node, ifFalse: nodeOf(otherwise) };
    const data = this.joined([condition, otherwise], this.data.dtype);
    return this.next(this.layer.add(select, facts, data));
  }

  reduce(mode: ReduceMode, dims: readonly Dim[], masked = true): Term {
    return this.next(applyReduce(this.layer, this.node, mode, dims, masked));
  }

  dot(other: Term, reduced: readonly Dim[]): Term {
    const facts = { left: this.node, right: other.node, reduced, masked: true };
    return this.next(this.layer.add(dot, facts, this.joined([other]).without(...reduced)));
  }

  softmax(axis: Dim, log = false): Term {
    const facts = { x: this.node, axis, log, masked: axis.isDynamic };
    return this.next(this.layer.add(softmax, facts, this.data));
  }

  gather(axis: Dim, indices: Operand, clip = false): Term {
    return this.next(applyGather(this.layer, this.node, axis, nodeOf(indices), clip));
  }

  split(axis: Dim, parts: readonly Dim[]): Term {
    const dims = this.data.dims.flatMap((dim) => (dim === axis ? parts : [dim]));
    const facts = { x: this.node, axis, parts, padValue: 0 };
    return this.next(this.layer.add(splitDims, facts, this.data.with({ dims })));
  }

  merge(dims: readonly Dim[], outDim: Dim): Term {
    const data = this.data.without(...dims.slice(1)).replacing(dims[0], outDim);
    return this.next(this.layer.add(mergeDims, { x: this.node, dims, outDim }, data));
  }

  renamed(old: Dim, dim: Dim): Term {
    return this.next(renamed(this.layer, this.node, [[old, dim]]));
  }

  /** Without a gradient. */
  frozen(): Term {
    return this.next(this.layer.add(stopGradient, { x: this.node }, this.data));
  }

  /** The result, with the dims of `data` in their order. */
  as(data: Data): Node {
    return expanded(this.layer, this.node, data);
  }

  private next(node: Node): Term {
    return new Term(this.layer, node);
  }

  private joined(others: readonly Operand[], dtype: DType = "float32"): Data {
    const terms = [this, ...others].filter((term) => term instanceof Term);
    const dims = [...new Set(terms.flatMap((term) => term.data.dims))];
    return new Data({ dims, dtype, time: this.data.time, feature: this.data.feature });
  }
}

function nodeOf(operand: Operand): Node | number {
  return operand instanceof Term ? operand.node : operand;
}
