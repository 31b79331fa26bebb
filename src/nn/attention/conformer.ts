import { RelPosSelfAttention, SelfAttention } from "./self-attention";
import { Conv } from "../conv/sliding";
import { type Dim, FeatureDim } from "../core/dim";
import { Module, ModuleList } from "../core/module";
import type { Tensor } from "../core/tensor";
import { dropout } from "../random/dropout";
import { relu, swish } from "../math/elementwise";
import { FeedForward } from "../linear/feed-forward";
import { type Activation, gating, Linear } from "../linear/projection";
import { BatchNorm, LayerNorm } from "../norm/normalization";
import { expandDim, mergeDims } from "../axes/shape";

/** The defaults are 12 layers, 8 heads, a kernel size of 32 and a dropout of 0.1. */
export interface ConformerOptions {
  readonly numLayers?: number;
  readonly numHeads?: number;
  /** By default four times the output dim. */
  readonly ffDim?: Dim;
  readonly kernelSize?: number;
  readonly activation?: Activation;
  readonly dropout?: number;
  readonly attentionDropout?: number;
  /** With false, the attention knows nothing of distances. */
  readonly relativePositions?: boolean;
  /** The strides of the 3×3 convolutions in front, over time and features; `[]` for none. */
  readonly subsampling?: readonly number[];
  readonly subsamplingChannels?: number;
}

type Settings = Required<ConformerOptions>;

class Subsampling extends Module {
  convs: ModuleList<Conv>;
  proj: Linear;

  constructor(
    readonly inDim: Dim,
    outDim: Dim,
    { subsampling, subsamplingChannels }: Settings,
  ) {
    super();
    const channels = FeatureDim("channels", subsamplingChannels);
    this.convs = ModuleList.repeat(subsampling.length, (index) => {
      const options = { filterSize: [3, 3], strides: subsampling[index], padding: 1 };
      return new Conv(index === 0 ? FeatureDim("channel", 1) : channels, channels, options);
    });
    const bands = subsampling.reduce((size, stride) => Math.ceil(size / stride), inDim.size);
    const flatDim = this.convs.length > 0 ? FeatureDim("subsampled", bands * channels.size) : inDim;
    this.proj = new Linear(flatDim, outDim);
  }

  forward(x: Tensor, axis: Dim): [Tensor, Dim] {
    const { convs, proj } = this;
    if (convs.length === 0) return [proj.forward(x), axis];
    let bands = this.inDim;
    x = expandDim(x, { dim: convs[0].inDim });
    for (const conv of convs) {
      [x, axis, bands] = conv.forward(x, { axis: [axis, bands] });
      x = relu(x);
    }
    const [flat] = mergeDims(x, { dims: [bands, convs[0].outDim], outDim: proj.inDim });
    return [proj.forward(flat), axis];
  }
}

class ConvBlock extends Module {
  expand: Linear;
  depthwise: Conv;
  norm: BatchNorm;
  proj: Linear;

  constructor(
    dim: Dim,
    readonly settings: Settings,
  ) {
    super();
    this.expand = new Linear(dim, dim.mul(2));
    const filterSize = settings.kernelSize;
    this.depthwise = new Conv(dim, dim, { filterSize, padding: "same", groups: dim.size });
    this.norm = new BatchNorm(dim);
    this.proj = new Linear(dim, dim);
  }

  forward(x: Tensor, axis: Dim): Tensor {
    const [mixed] = this.depthwise.forward(gating(this.expand.forward(x)), { axis });
    return this.proj.forward(this.settings.activation(this.norm.forward(mixed)));
  }
}

class ConformerLayer extends Module {
  ff1Norm: LayerNorm;
  ff1: FeedForward;
  attentionNorm: LayerNorm;
  attention: SelfAttention | RelPosSelfAttention;
  convNorm: LayerNorm;
  conv: ConvBlock;
  ff2Norm: LayerNorm;
  ff2: FeedForward;
  norm: LayerNorm;

  constructor(
    dim: Dim,
    readonly settings: Settings,
  ) {
    super();
    const Attention = settings.relativePositions ? RelPosSelfAttention : SelfAttention;
    this.ff1Norm = new LayerNorm(dim);
    this.ff1 = new FeedForward(dim, settings.ffDim, settings);
    this.attentionNorm = new LayerNorm(dim);
    this.attention = new Attention(dim, { ...settings, outDim: dim });
    this.convNorm = new LayerNorm(dim);
    this.conv = new ConvBlock(dim, settings);
    this.ff2Norm = new LayerNorm(dim);
    this.ff2 = new FeedForward(dim, settings.ffDim, settings);
    this.norm = new LayerNorm(dim);
  }

  forward(x: Tensor, axis: Dim): Tensor {
    const drop = (y: Tensor): Tensor => dropout(y, { rate: this.settings.dropout });
    x = x.add(drop(this.ff1.forward(this.ff1Norm.forward(x))).mul(0.5));
    x = x.add(drop(this.attention.forward(this.attentionNorm.forward(x), { axis })));
    x = x.add(drop(this.conv.forward(this.convNorm.forward(x), axis)));
    x = x.add(drop(this.ff2.forward(this.ff2Norm.forward(x))).mul(0.5));
    return this.norm.forward(x);
  }
}

/** A Conformer encoder. A sequence's result does not depend on the padding of its batch. */
export class Conformer extends Module {
  input: Subsampling;
  layers: ModuleList<ConformerLayer>;
  readonly settings: Settings;

  constructor(inDim: Dim, outDim: Dim, options: ConformerOptions = {}) {
    super();
    const { dropout = 0.1 } = options;
    this.settings = {
      numLayers: options.numLayers ?? 12,
      numHeads: options.numHeads ?? 8,
      ffDim: options.ffDim ?? outDim.mul(4),
      kernelSize: options.kernelSize ?? 32,
      activation: options.activation ?? swish,
      dropout,
      attentionDropout: options.attentionDropout ?? dropout,
      relativePositions: options.relativePositions ?? true,
      subsampling: options.subsampling ?? [2, 2],
      subsamplingChannels: options.subsamplingChannels ?? 64,
    };
    const { settings } = this;
    this.input = new Subsampling(inDim, outDim, settings);
    this.layers = ModuleList.repeat(settings.numLayers, () => new ConformerLayer(outDim, settings));
  }

  /** Also gives the subsampled time dim. */
  forward(x: Tensor, options: { readonly axis: Dim }): [Tensor, Dim] {
    const [subsampled, axis] = this.input.forward(x, options.axis);
    x = dropout(subsampled, { rate: this.settings.dropout });
    for (const layer of this.layers) x = layer.forward(x, axis);
    return [x, axis];
  }
}
