import { NnError } from "./context";
import { Dim } from "./dim";
import { Tensor } from "./tensor";

/** What a stateful module carries between steps. An empty one is every module's initial state. */
export class LayerState {
  readonly [name: string]: Tensor | undefined;

  constructor(tensors: Readonly<Record<string, Tensor | undefined>> = {}) {
    Object.assign(this, tensors);
  }
}

/** One tensor of a state, such as an LSTM's `h` or `c`, which must be there. */
export function statePart(state: LayerState, name: string): Tensor {
  const part = state[name];
  if (part instanceof Tensor) return part;
  const known = Object.keys(state).join(", ") || "nothing yet";
  throw new NnError(`the state has no ${JSON.stringify(name)}; it holds ${known}`);
}

/** What a model hands from one piece of a stream to the next, by layer. */
export type CarriedState = Readonly<Record<string, LayerState | undefined>>;

/** The state that the piece before left for a layer. `start` supplies the parts that it lacks. */
export function carriedState(
  carried: CarriedState | undefined,
  layer: string,
  start = new LayerState(),
): LayerState {
  const [other] =
    Object.entries(carried ?? {}).find(([, own]) => own && !(own instanceof LayerState)) ?? [];
  if (other !== undefined) {
    const hint = "pass the state that the last call returned";
    throw new NnError(`the state's ${JSON.stringify(other)} is no LayerState; ${hint}`);
  }
  return new LayerState({
    ...start,
    ...(carried && Object.hasOwn(carried, layer) && carried[layer]),
  });
}

/** Tensors and layer states, nested in records and arrays. */
export type State =
  Tensor | LayerState | undefined | readonly State[] | { readonly [name: string]: State };

/** The same structure with each tensor replaced. `path` says where it stands. */
export function mapState<S extends State>(
  state: S,
  map: (tensor: Tensor, path: string) => Tensor,
  path = "",
): S {
  if (state instanceof Tensor) return map(state, path) as S;
  // A branch of a Cond may return dims beside its tensors.
  if (typeof state !== "object" || state instanceof Dim) return state;
  const entries = Object.entries(state).map(([key, child]: [string, State]): [string, State] => [
    key,
    mapState(child, map, path ? `${path}.${key}` : key),
  ]);
  return rebuild(state, entries) as S;
}

/** A container of the same kind as `like`. */
export function rebuild(like: State, entries: readonly [string, State][]): State {
  if (Array.isArray(like)) return entries.map(([, child]) => child);
  const record = Object.fromEntries(entries);
  return like instanceof LayerState ? Object.assign(new LayerState(), record) : record;
}

export function tensorsByPath(state: State): Map<string, Tensor> {
  const found = new Map<string, Tensor>();
  mapState(state, (x, path) => (found.set(path, x), x));
  return found;
}
