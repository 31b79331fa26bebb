// The frame around every shader. Sizes are arguments, so that one compilation serves all shapes.
import type { DataType } from "@tensorflow/tfjs-core";
import type { Walk } from "../../shapes";
import { workgroupSize } from "../protocol";
import { withFunctions } from "./functions";

export interface Shader {
  readonly code: string;
}

/** Booleans are the integers 0 and 1. What only moves values takes all of them as `i32`. */
export type Scalar = "f32" | "i32";

export const scalarOf = (dtype: DataType): Scalar => (dtype === "float32" ? "f32" : "i32");

interface Source {
  /** The names and types of the input buffers. The output is `y`. */
  readonly inputs: Readonly<Record<string, Scalar>>;
  readonly output: Scalar;
  /** The names of the first arguments, with spaces between. Any others are `args[rest]` and on. */
  readonly args?: string;
  readonly functions?: string;
  /** What thread `i` does. */
  readonly body: string;
}

export function shader({ inputs, output, args = "", functions = "", body }: Source): Shader {
  const names = args.match(/\w+/g) ?? [];
  const buffers = [
    "var<storage> args: array<i32>",
    ...Object.entries(inputs).map(([name, type]) => `var<storage> ${name}: array<${type}>`),
    `var<storage, read_write> y: array<${output}>`,
  ];
  const code = `
    ${buffers.map((buffer, binding) => `@group(0) @binding(${binding}) ${buffer};`).join("\n")}
    const rest = ${names.length + 1};
    ${functions}
    @compute @workgroup_size(${workgroupSize})
    fn main(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
      let i = i32(id.y * groups.x * ${workgroupSize} + id.x);
      if (i >= args[0]) { return; }
      ${names.map((name, index) => `let ${name} = args[${index + 1}];`).join("\n")}
      ${body}
    }`;
  return { code: withFunctions(code) };
}

/** Shaders that differ by an op or a type, each written when it is first needed. */
export function variants<Keys extends readonly (string | boolean)[]>(
  write: (...keys: Keys) => Source,
): (...keys: Keys) => Shader {
  const known = new Map<string, Shader>();
  return (...keys) => {
    const name = keys.join();
    if (!known.has(name)) known.set(name, shader(write(...keys)));
    return known.get(name) as Shader;
  };
}

/**
 * Sets `at` to where each of up to four operands has its value for entry `i`. It needs the argument
 * `rank`, and after the named ones those of `walkArguments`.
 */
export const walk = (operands: number): string => `
  var at = vec4i();
  var remaining = i;
  for (var axis = rank - 1; axis >= 0; axis--) {
    let own = rest + axis * ${operands + 1};
    let outer = remaining / args[own];
    let strides = vec4i(${[1, 2, 3, 4].map((n) => (n > operands ? 0 : `args[own + ${n}]`))});
    at += (remaining - outer * args[own]) * strides;
    remaining = outer;
  }`;

export function walkArguments({ shape, strides }: Walk): number[] {
  return [
    shape.length,
    ...shape.flatMap((size, axis) => [size, ...strides.map((own) => own[axis])]),
  ];
}
