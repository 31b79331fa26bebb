import { Layer } from "../../graph/frame";
import { LayerBuilder } from "../../resolve/builder";
import type { Scope } from "../../resolve/scope";

export function innerLayer(rec: LayerBuilder, scope: Scope, name: string): Layer {
  return scope.find(name, (message, hint) => rec.fail(message, hint, "unit"));
}
