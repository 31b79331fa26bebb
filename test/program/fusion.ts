// The manual's example. The tests put it beside the models that they migrate.
import * as nn from "returnn-migrate/nn";
import type { Model as Asr } from "./asr";
import type { Model as Lm } from "./lm";

export function fusedSearch(asr: Asr, lm: Lm, data: nn.Tensor, lmScale: number): nn.Tensor {
  const encoded = asr.encode(data);
  const loop = new nn.Loop({ target: nn.beamSearch(), maxSteps: encoded.maxSteps });
  const initial = { decoder: asr.decoder.initialState(encoded), lm: lm.initialState() };
  const [labels] = loop.run(initial, (prev) => {
    const step = asr.decoder.step(prev.decoder, encoded);
    const { logits, state } = lm.step(loop.previousLabel(), prev.lm);
    // Each model has its own dim for the vocabulary.
    const lmLogits = nn.replaceDim(logits, {
      from: logits.featureDim,
      to: step.logProbs.featureDim,
    });
    const scores = step.logProbs.add(nn.logSoftmax(lmLogits).mul(lmScale));
    const label = nn.choice(scores, { loop, beamSize: 4 });
    loop.end(label.eq(0));
    return { state: { decoder: asr.decoder.advance(step, label), lm: state }, stack: label };
  });
  return labels;
}
