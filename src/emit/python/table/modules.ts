/** Linear maps, cells and attention. */
import type { Expression } from "../../../program/program";
import { attributeOf, callOf, firstOfPair, operand } from "../syntax";
import { direct, type Family, firstOf, initializing } from "./rule";
import { type ModuleForm, native, ownsBias, type Rule, supported, without } from "./rule";

const initials = { weightInit: "weight", biasInit: "bias" };
const withBias = { keywords: { bias: "with_bias" }, when: ownsBias };

const embed: Rule = ({ args: [labels], module, has, print }) => {
  const embedding = print(module!);
  const given = has("lacksLabels")
    ? callOf("support.set_sparse_dim", [print(labels), attributeOf(embedding, "in_dim")])
    : print(labels);
  return callOf(operand(embedding), [given]);
};

const gating: Rule = (call) => {
  const keywords = { axis: "axis", activation: "act_func", gateActivation: "gate_func" };
  const how = { keywords: { ...keywords, outDim: "out_dim" }, needs: ["axis", "outDim"] };
  const pair = native("rf.gating", how)(call);
  return pair && firstOfPair(pair);
};

const transposed = { steps: [{ op: "transpose", order: [1, 0] }] } as const;
const lstmWeights = { ffWeight: transposed, recWeight: transposed };
const lstmInitials = "weightInit recWeightInit jointInit biasInit forgetBiasInit forgetBias";

const plainLstm: Rule = (call) => {
  const keys = lstmInitials.split(" ");
  const made = native("rf.LSTM", withBias)(without(call, ...keys));
  const keywords = call.keywords("bias");
  return made && keywords.length > 0 ? callOf("support.init_lstm", [made, ...keywords]) : made;
};

const generalLstm: ModuleForm = { make: supported("LSTM"), weights: lstmWeights };

/** `rf.SelfAttention` has no default for its sizes, and has dropout unless told otherwise. */
const selfAttention: Rule = (call) => {
  const inDim = call.print(call.args[0]).text;
  const keywords = {
    keyDim: "key_dim_total",
    valueDim: "value_dim_total",
    numHeads: "num_heads",
    bias: "with_bias",
    attentionDropout: "att_dropout",
    broadcastDropout: "att_dropout_broadcast",
  };
  const fixed = { key_dim_total: inDim, value_dim_total: inDim, att_dropout: "0.0" };
  const outDim: Expression = call.options.get("outDim") ?? { kind: "literal", value: null };
  const rest = { ...without(call, "outDim"), args: [...call.args, outDim] };
  return native("rf.SelfAttention", { keywords, fixed })(rest);
};

export const modules: Family = {
  functions: { gating: [gating] },
  classes: {
    Linear: [{ make: initializing(native("rf.Linear", withBias), initials), type: "rf.Linear" }],
    Embedding: [
      {
        make: initializing(native("rf.Embedding"), initials),
        type: "rf.Embedding",
        forward: embed,
      },
    ],
    LSTM: [
      { make: plainLstm, type: "rf.LSTM", forward: supported("run_lstm"), weights: lstmWeights },
      generalLstm,
    ],
    ZoneoutLSTM: [generalLstm],
    SelfAttention: [
      {
        make: selfAttention,
        forward: firstOf(direct({ keywords: { axis: "axis" } }), supported("self_attend")),
      },
    ],
  },
};
