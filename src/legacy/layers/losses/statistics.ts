// Layers that only write something out. They leave the values alone, and a notice says so.
import { Data } from "../../graph/data";
import { layerClass, type LayerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { viewed } from "../axes/views";
import { constant } from "../sources/values";

function reporting(name: string, omitted: string, optionNames: readonly string[]): LayerClass {
  const unused = option.noticed("says what is written");
  return layerClass({
    name,
    becomes: `its input, with a notice: the model ${omitted}`,
    options: Object.fromEntries(optionNames.map((key) => [key, unused])),
    build(layer) {
      const [x] = layer.sources(1);
      layer.notice(`its input passes through, and the model ${omitted}`);
      return viewed(layer, x, x.data);
    },
  });
}

const framewiseStatistics = layerClass({
  name: "framewise_statistics",
  becomes: "the number 0, as in RETURNN, with a notice: the model keeps no statistics",
  options: {
    sil_label_idx: option.noticed("says what is counted"),
    histogram_num_bins: option.noticed("says what is counted"),
  },
  build(layer) {
    layer.sources();
    for (const frames of ["", "_sil", "_no_sil"]) {
      layer.variable(`accumulated_loss_ce${frames}`, [], { trainable: false });
    }
    layer.notice("the model keeps no statistics of its frames");
    return layer.add(constant, { value: 0 }, new Data({ dims: [], dtype: "int32" }));
  },
});

export const reportLayers = [
  reporting("print", "prints nothing", ["summarize", "extra_print_args"]),
  reporting("image_summary", "writes no summary", ["max_outputs"]),
  reporting("hdf_dump", "writes no HDF file", [
    ...["filename", "extra", "dump_whole_batches", "labels"],
    ...["extend_existing_file", "dump_per_run"],
  ]),
  framewiseStatistics,
];
