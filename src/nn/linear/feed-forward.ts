import type { Dim } from "../core/dim";
import { Module } from "../core/module";
import type { Tensor } from "../core/tensor";
import { dropout } from "../random/dropout";
import { type Activation, Linear } from "./projection";

/** Two linear layers around an activation and dropout. */
export class FeedForward extends Module {
  expand: Linear;
  contract: Linear;

  constructor(
    dim: Dim,
    hiddenDim: Dim,
    readonly options: { readonly activation: Activation; readonly dropout: number },
  ) {
    super();
    this.expand = new Linear(dim, hiddenDim);
    this.contract = new Linear(hiddenDim, dim);
  }

  forward(x: Tensor): Tensor {
    const hidden = this.options.activation(this.expand.forward(x));
    return this.contract.forward(dropout(hidden, { rate: this.options.dropout }));
  }
}
