import type { LayerBuilder } from "../../resolve/builder";
import type { Resolver } from "../../resolve/resolver";
import type { LoopBody } from "./loop-body";
import type { LoopFacts } from "./operation";

type BuiltLoops = Map<string, { readonly body: LoopBody; readonly facts: LoopFacts }>;

const loops = new WeakMap<Resolver, BuiltLoops>();

/** The rec layers of this layer's net that run step by step, by path. */
export function loopsOf({ scope: { resolver } }: Pick<LayerBuilder, "scope">): BuiltLoops {
  const built: BuiltLoops = loops.get(resolver) ?? new Map();
  loops.set(resolver, built);
  return built;
}
