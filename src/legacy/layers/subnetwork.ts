import { layerClass } from "../resolve/layer-class";
import { option } from "../resolve/options";
import { viewed } from "./axes/views";

export const subnetwork = layerClass({
  name: "subnetwork",
  becomes: "a `Module` class",
  readsSourcesLazily: true,
  options: {
    subnetwork: option.dict,
    concat_sources: option.onByDefault,
    dropout: option.rate.or(0),
    dropout_noise_shape: option.any.optional,
    // Read in src/loading.
    load_on_init: option.any.optional,
  },
  build(layer) {
    const scope = layer.scope.subnetwork(layer.name, layer.dict);
    if (!scope?.dict.has("output")) {
      return layer.fail('its subnetwork has no layer "output"', "Add one.", "subnetwork");
    }
    scope.buildRequired();
    const output = scope.find("output", (message, hint) => layer.fail(message, hint));
    layer.references.set("output", output);
    layer.lastState = output.lastState;
    return viewed(layer, output.node, output.data);
  },
});
