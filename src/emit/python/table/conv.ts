/** Convolutions. Pooling is the support library's: `rf.pool` leaves other values in the padding. */
import { calledName } from "../../../program/walk";
import { type Call, direct, type Family, initializing, literalOf } from "./rule";
import { type ModuleForm, native, ownsBias, supported } from "./rule";

const weights = { weight: { name: "filter", steps: [{ op: "tapsLast" }] } } as const;

function axisCount({ options }: Call): number {
  const size = options.get("filterSize");
  return size?.kind === "list" ? size.items.length : 1;
}

/** RETURNN's frontend masks the padding, and with strides or dilation it lays the windows otherwise. */
function nativeForm(count: number): ModuleForm {
  const type = `rf.Conv${count}d`;
  const hasItsStart = ({ options }: Call): boolean =>
    !options.has("weightInit") ||
    ["init.Glorot", "init.VarianceScaling"].includes(calledName(options.get("weightInit")) ?? "");
  const made = native(type, {
    positional: ["filterSize"],
    keywords: { padding: "padding", groups: "groups", bias: "with_bias" },
    when: (call) =>
      axisCount(call) === count &&
      ownsBias(call) &&
      literalOf(call.options.get("padding")) === "same",
  });
  const make = initializing(made, { weightInit: "filter", biasInit: "bias" });
  return {
    type,
    make: (call) => (hasItsStart(call) ? make(call) : undefined),
    forward: direct({ keywords: { axis: count === 1 ? "in_spatial_dim" : "in_spatial_dims" } }),
    weights,
  };
}

export const conv: Family = {
  classes: {
    Conv: [...[1, 2, 3].map(nativeForm), { make: supported("Conv"), weights }],
    TransposedConv: [{ make: supported("TransposedConv"), weights }],
  },
};
