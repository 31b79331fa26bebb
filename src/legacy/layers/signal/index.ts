import type { Family } from "../family";
import { signalLayers } from "./features";
import { fourierLayers } from "./fourier";

export const signalFamily: Family = {
  layers: [...signalLayers, ...fourierLayers],
};
