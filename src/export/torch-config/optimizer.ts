// TensorFlow's optimisers, as rnn.py chose and set them, in PyTorch's terms.
import { Dict, type Value } from "../../read/values";
import { quote } from "../../support/problems";

export const optimizerKeys = /^(optimizer(_epsilon)?|n?adam|adadelta|adagrad|rmsprop|momentum)$/;

interface Counterpart {
  readonly class: string;
  /** By TensorFlow's option: PyTorch's, and TensorFlow's default where the two differ. */
  readonly options: Readonly<Record<string, readonly [name: string, byDefault?: Value]>>;
  readonly difference?: string;
}

const epsilon = ["eps"] as const;
const moments = {
  epsilon,
  beta1: ["beta1"],
  beta2: ["beta2"],
  beta_1: ["beta1"],
  beta_2: ["beta2"],
} as const;
const descent: Counterpart = {
  class: "SGD",
  options: { momentum: ["momentum"], use_nesterov: ["nesterov"], nesterov: ["nesterov"] },
};

const counterparts = new Map(
  Object.entries<Counterpart>({
    adam: { class: "Adam", options: moments },
    adamax: { class: "Adamax", options: moments },
    nadam: {
      class: "NAdam",
      options: moments,
      difference: "PyTorch's NAdam lets its momentum grow with the steps",
    },
    adadelta: { class: "Adadelta", options: { epsilon, rho: ["rho", 0.95] } },
    adagrad: {
      class: "Adagrad",
      options: { initial_accumulator_value: ["initial_accumulator_value", 0.1] },
    },
    rmsprop: {
      class: "RMSprop",
      options: { epsilon, decay: ["alpha", 0.9], momentum: ["momentum"], centered: ["centered"] },
      difference: "PyTorch's RMSprop adds epsilon outside the root, and its mean starts at 0",
    },
    momentum: descent,
    gradientdescent: descent,
    sgd: descent,
  }),
);

/** The class and its options, from `optimizer` or else from the older flags. */
function oldOptimizer(keys: Dict): [name: Value | undefined, options: Dict] {
  const given = keys.get("optimizer");
  if (given instanceof Dict)
    return [given.get("class"), new Dict([...given].filter(([key]) => key !== "class"))];
  const flag = ["adam", "nadam", "adadelta", "adagrad", "rmsprop"].find((key) => keys.get(key));
  const decay = keys.get("rmsprop");
  const hasDecay = flag === "rmsprop" && typeof decay === "number" && decay !== 1;
  return [given ?? flag ?? "sgd", new Dict(hasDecay ? [["decay", decay]] : [])];
}

/** No `optimizer` if there is none that does the same. `remark` then says why, or else how it differs. */
export function torchOptimizer(keys: Dict): { optimizer?: Dict; remark?: string } {
  const [name, given] = oldOptimizer(keys);
  if (typeof name !== "string") return { remark: "the old one is made by Python code" };
  const counterpart = counterparts.get(name.toLowerCase().replace(/optimizer$/, ""));
  if (!counterpart) return { remark: `PyTorch has none that does what ${quote(name)} does` };
  const stray = [...given.keys()].find((key) => !Object.hasOwn(counterpart.options, key));
  if (stray) return { remark: `PyTorch's ${counterpart.class} has no option like ${quote(stray)}` };
  const general = new Dict([["epsilon", keys.get("optimizer_epsilon") ?? 1e-16]]);
  if (keys.get("momentum")) general.set("momentum", keys.get("momentum") ?? null);
  const optimizer = new Dict([["class", counterpart.class]]);
  for (const [key, [option, byDefault]] of Object.entries(counterpart.options)) {
    const value = given.get(key) ?? general.get(key) ?? byDefault;
    if (value !== undefined) optimizer.set(option, value);
  }
  const betas = [optimizer.get("beta1") ?? 0.9, optimizer.get("beta2") ?? 0.999];
  if ([optimizer.delete("beta1"), optimizer.delete("beta2")].includes(true))
    optimizer.set("betas", betas);
  return { optimizer, remark: counterpart.difference };
}
