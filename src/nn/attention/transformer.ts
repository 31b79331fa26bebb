import { CausalSelfAttention, dotAttention, SelfAttention } from "./self-attention";
import { NnError } from "../core/context";
import { type Dim, FeatureDim, SpatialDim } from "../core/dim";
import { Module, ModuleList } from "../core/module";
import { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { dimValue, rangeOverDim } from "../sources/creation";
import { dropout } from "../random/dropout";
import { relu } from "../math/elementwise";
import { FeedForward } from "../linear/feed-forward";
import { type Activation, Embedding, Linear } from "../linear/projection";
import { Loop } from "../loop/loop";
import { LayerNorm } from "../norm/normalization";
import { sinusoids } from "./positional";
import { logSoftmax } from "../math/reduce";
import { choice, type SearchFunc } from "../search/choice";
import type { StepOptions } from "../sequence/frames";
import { mergeDims, splitDims } from "../axes/shape";

/** The layers of a Transformer's encoder or decoder: by default 6, with 8 heads and ReLU. */
export interface TransformerStackOptions {
  readonly numLayers?: number;
  readonly numHeads?: number;
  /** By default four times the model dim. */
  readonly ffDim?: Dim;
  readonly activation?: Activation;
  readonly dropout?: number;
  readonly attentionDropout?: number;
  /** Whether the attention's projections have a bias. */
  readonly attentionBias?: boolean;
  /** With false, each block normalises after its residual sum, and there is no final norm. */
  readonly normFirst?: boolean;
}

type Settings = Required<TransformerStackOptions>;

function withDefaults(dim: Dim, options: TransformerStackOptions): Settings {
  const { numLayers = 6, numHeads = 8, ffDim = dim.mul(4), activation = relu } = options;
  const {
    dropout = 0.1,
    attentionDropout = dropout,
    attentionBias = true,
    normFirst = true,
  } = options;
  return {
    numLayers,
    numHeads,
    ffDim,
    activation,
    dropout,
    attentionDropout,
    attentionBias,
    normFirst,
  };
}

function residual(
  x: Tensor,
  norm: LayerNorm,
  settings: Settings,
  block: (x: Tensor) => Tensor,
): Tensor {
  const { normFirst, dropout: rate } = settings;
  const sum = x.add(dropout(block(normFirst ? norm.forward(x) : x), { rate }));
  return normFirst ? sum : norm.forward(sum);
}

class EncoderLayer extends Module {
  attentionNorm: LayerNorm;
  attention: SelfAttention;
  ffNorm: LayerNorm;
  ff: FeedForward;

  constructor(
    dim: Dim,
    readonly settings: Settings,
  ) {
    super();
    this.attentionNorm = new LayerNorm(dim);
    this.attention = new SelfAttention(dim, {
      ...settings,
      outDim: dim,
      bias: settings.attentionBias,
    });
    this.ffNorm = new LayerNorm(dim);
    this.ff = new FeedForward(dim, settings.ffDim, settings);
  }

  forward(x: Tensor, axis: Dim): Tensor {
    const { settings } = this;
    x = residual(x, this.attentionNorm, settings, (y) => this.attention.forward(y, { axis }));
    return residual(x, this.ffNorm, settings, (y) => this.ff.forward(y));
  }
}

/** Layers of self-attention and feed-forward blocks. Positions must be in the input already. */
export class TransformerEncoder extends Module {
  layers: ModuleList<EncoderLayer>;
  norm: LayerNorm | undefined;

  constructor(dim: Dim, options: TransformerStackOptions = {}) {
    super();
    const settings = withDefaults(dim, options);
    this.layers = ModuleList.repeat(settings.numLayers, () => new EncoderLayer(dim, settings));
    if (settings.normFirst) this.norm = new LayerNorm(dim);
  }

  forward(x: Tensor, { axis }: { readonly axis: Dim }): Tensor {
    for (const layer of this.layers) x = layer.forward(x, axis);
    return this.norm?.forward(x) ?? x;
  }
}

/** The encoder's keys and values, as one decoder layer attends to them. */
export interface Memory {
  readonly keys: Tensor;
  readonly values: Tensor;
  readonly axis: Dim;
}

class CrossAttention extends Module {
  query: Linear;
  key: Linear;
  value: Linear;
  proj: Linear;
  readonly #headDims: readonly [heads: Dim, features: Dim];

  constructor(
    readonly dim: Dim,
    encoderDim: Dim,
    readonly settings: Settings,
  ) {
    super();
    const { numHeads, attentionBias: bias } = settings;
    this.#headDims = [SpatialDim("heads", numHeads), FeatureDim("head", dim.div(numHeads).size)];
    this.query = new Linear(dim, dim, { bias });
    this.key = new Linear(encoderDim, dim, { bias });
    this.value = new Linear(encoderDim, dim, { bias });
    this.proj = new Linear(dim, dim, { bias });
  }

  memorize(encoder: Tensor, axis: Dim): Memory {
    return { keys: this.#heads(this.key, encoder), values: this.#heads(this.value, encoder), axis };
  }

  forward(x: Tensor, { keys, values, axis }: Memory): Tensor {
    const dims = this.#headDims;
    const options = { keyDim: dims[1], axis, dropout: this.settings.attentionDropout };
    const heads = dotAttention(this.#heads(this.query, x), keys, values, options);
    return this.proj.forward(mergeDims(heads, { dims, outDim: this.dim })[0]);
  }

  #heads(linear: Linear, x: Tensor): Tensor {
    return splitDims(linear.forward(x), { axis: this.dim, dims: this.#headDims });
  }
}

class DecoderLayer extends Module {
  attentionNorm: LayerNorm;
  attention: CausalSelfAttention;
  crossNorm: LayerNorm | undefined;
  cross: CrossAttention | undefined;
  ffNorm: LayerNorm;
  ff: FeedForward;

  constructor(
    dim: Dim,
    encoderDim: Dim | undefined,
    readonly settings: Settings,
  ) {
    super();
    const attention = { ...settings, outDim: dim, bias: settings.attentionBias };
    this.attentionNorm = new LayerNorm(dim);
    this.attention = new CausalSelfAttention(dim, attention);
    if (encoderDim) {
      this.crossNorm = new LayerNorm(dim);
      this.cross = new CrossAttention(dim, encoderDim, settings);
    }
    this.ffNorm = new LayerNorm(dim);
    this.ff = new FeedForward(dim, settings.ffDim, settings);
  }

  forward(x: Tensor, options: StepOptions, memory: Memory | undefined): [Tensor, LayerState] {
    const { settings, cross, crossNorm } = this;
    let state = new LayerState();
    x = residual(x, this.attentionNorm, settings, (y) => {
      [y, state] = this.attention.forward(y, options);
      return y;
    });
    if (cross && crossNorm) {
      if (!memory)
        throw new NnError("the decoder needs memory: pass decoder.memorize(encoder, ...)");
      x = residual(x, crossNorm, settings, (y) => cross.forward(y, memory));
    }
    return [residual(x, this.ffNorm, settings, (y) => this.ff.forward(y)), state];
  }
}

/** For one call of a `TransformerDecoder`, on a whole sequence or on one step. */
export interface DecoderCallOptions {
  /** The time dim, or `nn.singleStepDim` for one frame. */
  readonly axis: Dim;
  /** One for each layer; empty at the start. */
  readonly state?: readonly LayerState[];
  readonly memory?: readonly Memory[];
}

/** Causal layers. With an `encoderDim` they attend to an encoder; without, they are a language model's. */
export class TransformerDecoder extends Module {
  layers: ModuleList<DecoderLayer>;
  norm: LayerNorm | undefined;

  constructor(dim: Dim, options: TransformerStackOptions & { readonly encoderDim?: Dim } = {}) {
    super();
    const settings = withDefaults(dim, options);
    const makeLayer = (): DecoderLayer => new DecoderLayer(dim, options.encoderDim, settings);
    this.layers = ModuleList.repeat(settings.numLayers, makeLayer);
    if (settings.normFirst) this.norm = new LayerNorm(dim);
  }

  /** Each layer's keys and values of the encoder, to compute once for all steps. */
  memorize(encoder: Tensor, { axis }: { readonly axis: Dim }): Memory[] {
    return [...this.layers].flatMap(({ cross }) => cross?.memorize(encoder, axis) ?? []);
  }

  forward(x: Tensor, { axis, state, memory }: DecoderCallOptions): [Tensor, LayerState[]] {
    const states: LayerState[] = [];
    for (const [index, layer] of this.layers.entries()) {
      [x, states[index]] = layer.forward(x, { axis, state: state?.[index] }, memory?.[index]);
    }
    return [this.norm?.forward(x) ?? x, states];
  }
}

/** By default the model dim has the size 512, and label 0 both starts and ends a sentence. */
export interface TransformerOptions extends TransformerStackOptions {
  readonly modelDim?: Dim;
  /** By default `numLayers`. */
  readonly numDecoderLayers?: number;
  /** The label before the first, and the one that ends a sequence. Both are 0 by default. */
  readonly bosLabel?: number;
  readonly eosLabel?: number;
}

/** What a `Transformer` returns. `axis` is the time dim of the labels. */
export interface TransformerOutput {
  readonly logits: Tensor;
  /** The targets, or the hypotheses of a search with their end label. */
  readonly labels: Tensor;
  readonly axis: Dim;
}

/**
 * A Transformer with encoder, decoder, embeddings and sinusoidal positions. It scores targets or
 * searches.
 */
export class Transformer extends Module {
  sourceEmbedding: Embedding;
  encoder: TransformerEncoder;
  targetEmbedding: Embedding;
  decoder: TransformerDecoder;
  output: Linear;
  readonly modelDim: Dim;

  /** The source may hold labels of `sourceDim`, or features over it. */
  constructor(
    sourceDim: Dim,
    targetDim: Dim,
    readonly options: TransformerOptions = {},
  ) {
    super();
    const { modelDim = FeatureDim("model", 512), numDecoderLayers = options.numLayers } = options;
    this.modelDim = modelDim;
    this.sourceEmbedding = new Embedding(sourceDim, modelDim);
    this.encoder = new TransformerEncoder(modelDim, options);
    this.targetEmbedding = new Embedding(targetDim, modelDim);
    const decoder = { ...options, numLayers: numDecoderLayers, encoderDim: modelDim };
    this.decoder = new TransformerDecoder(modelDim, decoder);
    this.output = new Linear(modelDim, targetDim);
  }

  /** Scores `target`, or searches for at most three times as many steps as the source has frames. */
  forward(
    source: Tensor,
    { axis, target }: { readonly axis: Dim; readonly target: Tensor | SearchFunc },
  ): TransformerOutput {
    const { bosLabel = 0, eosLabel = 0 } = this.options;
    const embedded = this.#embed(this.sourceEmbedding, source, rangeOverDim(axis));
    const memory = this.decoder.memorize(this.encoder.forward(embedded, { axis }), { axis });
    const maxSteps = dimValue(axis).mul(3);
    const loop = new Loop({ target, maxSteps, parallel: true, includeEos: true });
    const [stacked, targetAxis] = loop.run([] as LayerState[], (previous) => {
      const x = this.#embed(
        this.targetEmbedding,
        loop.previousLabel({ initial: bosLabel }),
        loop.step,
      );
      const [y, state] = this.decoder.forward(x, { axis: loop.axis, state: previous, memory });
      const logits = this.output.forward(y);
      const labels = choice(logSoftmax(logits), { loop });
      loop.end(labels.eq(eosLabel));
      return { state, stack: { logits, labels } };
    });
    return { ...stacked, axis: targetAxis };
  }

  #embed(embedding: Embedding, x: Tensor, positions: Tensor): Tensor {
    const dim = this.modelDim;
    const scaled = embedding.forward(x).mul(Math.sqrt(dim.size));
    const { dropout: rate } = withDefaults(dim, this.options);
    return dropout(scaled.add(sinusoids(positions, { dim })), { rate });
  }
}
