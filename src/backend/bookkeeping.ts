// Cheaper forms of what TensorFlow.js's engine does for every tensor and every scope. With small
// tensors, as in the steps of a loop, that takes longer than the arithmetic.
import * as tf from "@tensorflow/tfjs-core";

type Engine = ReturnType<typeof tf.engine>;
type Infos = Engine["state"]["tensorInfo"];
type Info = NonNullable<ReturnType<Infos["get"]>>;

/** A `dataId` that holds the engine's notes on it, which spares the garbage collector a weak entry. */
export class DataHandle {
  info: Info | undefined = undefined;
}

function keepInfosInHandles(infos: Infos): void {
  const [get, set, remove] = [
    infos.get.bind(infos),
    infos.set.bind(infos),
    infos.delete.bind(infos),
  ];
  infos.get = (dataId) => (dataId instanceof DataHandle ? dataId.info : get(dataId));
  infos.has = (dataId) => infos.get(dataId) !== undefined;
  infos.set = (dataId, info) => {
    if (!(dataId instanceof DataHandle)) return set(dataId, info);
    dataId.info = info;
    return infos;
  };
  infos.delete = (dataId) => {
    if (!(dataId instanceof DataHandle)) return remove(dataId);
    dataId.info = undefined;
    return true;
  };
}

/** Up to this many results of a scope are searched faster than a set is made of them. */
const fewResults = 8;

/** The package's `instanceof` looks at three methods of its operand. */
const isTensor = (value: unknown): value is tf.Tensor =>
  (value as tf.Tensor | undefined)?.constructor === tf.Tensor;

function endScopesDirectly(engine: Engine): void {
  const endScope = engine.endScope.bind(engine);
  engine.endScope = (result) => {
    const results: unknown = isTensor(result) ? [result] : result;
    if (!Array.isArray(results) || results.length > fewResults || !results.every(isTensor))
      return endScope(result);
    const { state } = engine;
    const { track, id } = state.activeScope;
    for (const tensor of track) if (!tensor.kept && !results.includes(tensor)) tensor.dispose();
    state.scopeStack.pop();
    state.activeScope = state.scopeStack[state.scopeStack.length - 1] ?? null;
    for (const tensor of results)
      if (!tensor.kept && tensor.scopeId === id) engine["track"](tensor);
  };
}

let isLightened = false;

export function lightenBookkeeping(): void {
  if (isLightened) return;
  isLightened = true;
  keepInfosInHandles(tf.engine().state.tensorInfo);
  endScopesDirectly(tf.engine());
}
