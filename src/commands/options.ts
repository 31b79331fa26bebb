import type { OverrideOptions } from "../read/overrides";

/** How to read a net. Each option is the command line's flag of the same name. */
export interface NetOptions extends OverrideOptions {
  /** Extern data for a bare net dict: `{ data: 40, classes: "sparse:1030" }`. */
  readonly data?: Readonly<Record<string, number | string>>;
  /** For each Python function that the net names but lacks, `"identity"` or a TypeScript file. */
  readonly bind?: Readonly<Record<string, string>>;
  /** Globs of the layers to keep as `nn.makeLayer` dicts. */
  readonly wrap?: readonly string[];
  /** Keeps the layers that have no mapping as `nn.makeLayer` dicts. */
  readonly partial?: boolean;
  /** For a config whose net depends on the epoch. By default, the last. */
  readonly epoch?: number;
  /** Needed only where the meaning of trained weights depends on it. */
  readonly trainedOn?: "gpu" | "cpu";
  /** The Python that evaluates configs and runs RETURNN. */
  readonly python?: string;
}

export interface ProgressOptions {
  /** Told what is being done, and how much of that is done where this is known. */
  readonly onProgress?: (activity: string, fraction?: number) => void;
}

export interface RelocationOptions {
  /** Where the config's checkpoints are now: `{ "/cluster/exp": "exp" }`, or `{ load: "model.080" }`. */
  readonly relocate?: Readonly<Record<string, string>>;
}

export interface MigrateOptions extends NetOptions, RelocationOptions, ProgressOptions {
  /** Where to write the model, with its map file beside it. Without it nothing is written. */
  readonly output?: string;
  /** Writes nothing, and gives the `diff` that writing would make. */
  readonly check?: boolean;
  /** Overwrites a model that was edited by hand. */
  readonly force?: boolean;
  /** A TensorFlow checkpoint of the net. By default, the one that RETURNN would load. */
  readonly checkpoint?: string;
  /** Where to write the checkpoint's weights, as safetensors. */
  readonly weights?: string;
  /** For a model in Python: where to write a config for rnn.py, with the old one's datasets and optimiser. */
  readonly rnnConfig?: string;
}

export interface VerifyOptions extends NetOptions, RelocationOptions, ProgressOptions {
  /** The model file. Without it the net is migrated in memory. */
  readonly model?: string;
  /** A recording of RETURNN to compare with. It gives the weights and inputs. */
  readonly reference?: string;
  /** Also runs the net in the RETURNN that `python` has installed. */
  readonly against?: "returnn";
  /** A TensorFlow checkpoint, to use in place of seeded weights. */
  readonly checkpoint?: string;
  /** The checkpoint's converted weights. The model then takes these, and the old graph the config's checkpoints. */
  readonly weights?: string;
  /** An `.npz` file, to use in place of seeded inputs. */
  readonly input?: string;
  /** Also compares gradients, and the settings that only training uses. */
  readonly gradients?: boolean;
  /** Also runs the trials that are left out for their cost. */
  readonly thorough?: boolean;
  readonly device?: "auto" | "gpu" | "webgpu" | "cpu" | "wasm";
  /** Of the weights and inputs. By default, 1. */
  readonly seed?: number;
  /** Relative. By default 1e-4, or what the recording gives. */
  readonly tolerance?: number;
}
