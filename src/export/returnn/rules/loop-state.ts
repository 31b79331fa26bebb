// Layers such as LSTMs carry their state by themselves in RETURNN. That is what the model does
// only if it starts them empty and hands each the state that it returned in the step before.
import * as nn from "../../../nn";
import { Refusal } from "../../trace/refusal";
import type { Layer, Net } from "../layers";
import type { Writer } from "../writer";

interface Claim {
  readonly layer: Layer;
  readonly given: nn.LayerState | undefined;
  readonly returned: nn.LayerState;
}

const claims = new WeakMap<Net, Claim[]>();

export function keepStateWithin(
  writer: Writer,
  layer: Layer,
  given: nn.LayerState | undefined,
  returned: nn.LayerState,
): void {
  claims.set(writer.net, [...(claims.get(writer.net) ?? []), { layer, given, returned }]);
}

export interface Wiring {
  readonly initial: ReadonlyMap<string, nn.Tensor>;
  readonly previous: ReadonlyMap<string, nn.Tensor>;
  readonly next: ReadonlyMap<string, nn.Tensor>;
}

export function checkKeptStates(writer: Writer, { initial, previous, next }: Wiring): void {
  const paths = new Map([...previous].map(([path, x]) => [x, path]));
  for (const { layer, given, returned } of claims.get(writer.net) ?? []) {
    const holds = Object.entries(returned).every(([key, x]) => {
      const path = given?.[key] && paths.get(given[key]);
      return path !== undefined && !initial.has(path) && next.get(path) === x;
    });
    if (holds) continue;
    if (layer.module) writer.settings.unfolded.add(layer.module);
    else throw Object.assign(unexportableHistory(), { stack: layer.origin?.stack });
  }
}

export function unexportableHistory(): Refusal {
  return new Refusal(
    "a history of frames, as of a CausalSelfAttention, that is masked, read or given a start",
    "Start it with new nn.LayerState(), and hand each step's state to the next unchanged.",
  );
}
