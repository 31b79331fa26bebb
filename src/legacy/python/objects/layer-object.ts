// One of RETURNN's layers, as custom code sees it.
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { beamScores } from "../../layers/search/beams";
import { decide } from "../../layers/search/layers";
import { behindViews } from "../../run/core-operations";
import { Namespace, type Py, Untranslatable } from "../values";
import { DataObject } from "./data-object";
import type { Tensor } from "./tensor";

export function layerObject(output: Tensor): Py {
  return new Namespace("a layer", {
    output: () => new DataObject(output),
    search_choices: () =>
      new Namespace("a layer's search choices", { beam_scores: () => scoresOf(output) }),
  });
}

/** Over the batch and the beam, which has one hypothesis once it is decided. */
function scoresOf(output: Tensor): Tensor {
  const { layer, node } = output;
  if (!behindViews(node).is(decide))
    throw new Untranslatable("beam scores have a translation only after a decide layer");
  return output.with(layer.add(beamScores, { of: node }, new Data({ dims: [Dim.batch] })), [
    Dim.batch,
    null,
  ]);
}
