// Classes that are known by name, and have no nn form.
import type { LayerBuilder } from "../resolve/builder";
import { layerClass, type LayerClass } from "../resolve/layer-class";
import { option } from "../resolve/options";

export function replacementHint(name: string): string {
  return `Write a replacement with nn.defineLayer, and pass --bind ${name}=./FILE.ts (docs/partial-migration.md).`;
}

function refuseByName(layer: LayerBuilder, name: string, reason: string): never {
  return layer.fail(`class "${name}" is not supported: ${reason}`, replacementHint(name), "class");
}

/** `optionNames` are accepted, so that the refusal is the only message. */
function refused(name: string, refusal: string, optionNames = ""): LayerClass {
  const names = optionNames.split(" ").filter(Boolean);
  return layerClass({
    name,
    becomes: "nothing",
    refusal,
    options: Object.fromEntries(names.map((key) => [key, option.any.optional])),
    build: (layer) => refuseByName(layer, name, refusal),
  });
}

const needsLibrary = "it needs the library tfSi6Proc";
const broken = "RETURNN itself can no longer build it";
const beamformer = "nr_of_channels qralgorithm_steps output_nan_filter";

export const refusedLayers: readonly LayerClass[] = [
  refused(
    "kenlm",
    "it needs KenLM",
    "lm_file vocab_file vocab_unknown_label bpe_merge_symbol axis input_step_offset dense_output debug",
  ),
  refused("mask_based_gevbeamforming", needsLibrary, `${beamformer} postfilter_id`),
  refused("mask_based_mvdrbeamforming", needsLibrary, `${beamformer} diag_loading_coeff`),
  refused(
    "parametric_wiener_filter",
    needsLibrary,
    "l_overwrite p_overwrite q_overwrite filter_input parameters noise_estimation average_parameters",
  ),
  refused("gradient", "nn takes gradients by parameters, not by values within the model", "x y"),
  refused("batch_median_pooling", broken, "pool_size"),
  refused("segment_input", broken, "window"),
  refused("unsegment_input", broken),
  refused("segment_alignment", broken, "window num_classes"),
  refused("classes_to_segments", broken, "window num_classes"),
  refused("classes_to_length_distribution", broken, "window scale"),
  refused(
    "classes_to_length_distribution_global",
    broken,
    "window weight_falloff target_smoothing min_length broadcast_axis",
  ),
  refused("swap_time_feature", broken),
  refused("flatten_time", broken),
];
