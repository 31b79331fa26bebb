import * as tf from "@tensorflow/tfjs-core";
import { reshape } from "./layout";

/** The native package brings gradients for all raw ops. These two are used beside our kernels. */
export function addShapeGradients(): void {
  for (const kernelName of ["Reshape", "Identity"].filter((name) => !tf.getGradient(name))) {
    tf.registerGradient({
      kernelName,
      inputsToSave: ["x"],
      gradFunc: (dy, [x]) => ({ x: () => reshape(dy as tf.Tensor, x.shape) }),
    });
  }
}
