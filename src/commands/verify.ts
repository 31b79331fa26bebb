import { initBackend, settle } from "../backend";
import type { Net } from "../legacy/net";
import { InputError, quote } from "../support/problems";
import type { Problem } from "../support/problems";
import { listingOf } from "../verify/report/listing";
import { preloadTypeScript } from "../verify/sides/compile";
import { unverified } from "../verify/verdict";
import type { ListedVerdict, Verdict } from "../verify/verdict";
import { Verification } from "../verify/verification";
import { loadNet, resolveOptionsOf } from "./load-net";
import { ownDevice } from "./net-list";
import { openModel } from "./open-model";
import type { VerifyOptions } from "./options";
import { problemsOf } from "./terminal";

interface Request extends VerifyOptions {
  /** Adds what the HTML report shows. */
  readonly listing?: boolean;
  /** The user has seen the net's notices already. */
  readonly noticesShown?: boolean;
}

function refuseBadCombination(options: VerifyOptions): void {
  const clash = (["against", "checkpoint", "weights", "input"] as const).find(
    (flag) => options[flag] !== undefined,
  );
  if (options.reference !== undefined && clash) {
    throw new InputError({
      message: `--reference brings its own weights, inputs and results, so it does not go with --${clash}.`,
    });
  }
  if (options.relocate && options.weights === undefined && options.checkpoint === undefined) {
    throw new InputError({ message: "--relocate needs --weights or --checkpoint." });
  }
}

async function unwrittenProblems(net: Net): Promise<Problem[]> {
  const fates = (await import("./translate.js")).assessNet(net);
  const unwritten = net.layers.filter(({ path }) => fates.get(path)?.fate === "to write");
  if (unwritten.length === 0) return [];
  const blocked = new Set(unwritten);
  // Twice, since a loop's layers also read later ones.
  for (const layer of [...net.layers, ...net.layers]) {
    if (layer.dependencies.some((dependency) => blocked.has(dependency))) blocked.add(layer);
  }
  const outputs = net.outputs.filter((layer) => blocked.has(layer)).map(({ path }) => quote(path));
  return [
    ...unwritten.map(({ path, position }) => {
      const reason = fates.get(path)?.reason;
      return {
        position,
        layer: path,
        message: `it needs a function that is left to write${reason ? `: ${reason}` : "."}`,
      };
    }),
    {
      message: `could not check ${outputs.join(", ") || "the outputs"}, nor the layers in between.`,
      hint: "Supply the function with --bind NAME=./file.ts or NAME=identity, or write it in the model and verify with --against returnn or --reference.",
    },
  ];
}

export async function verifyNet(given: string | Net, request: Request): Promise<ListedVerdict> {
  const start = performance.now();
  refuseBadCombination(request);
  const { name: backend, gpu, whyNoGpu, adapter } = await initBackend(ownDevice(request));
  request.onProgress?.("reading the net");
  const net = typeof given === "string" ? await loadNet(given, request) : given;
  for (const bound of new Set(Object.values(request.bind ?? {})))
    if (bound !== "identity") await preloadTypeScript(bound);
  const { runner: model, source, map } = await openModel(net, request);
  try {
    const options = {
      ...request,
      referee: request.against && { ...resolveOptionsOf(request), python: request.python },
      watchLayers: request.listing,
      explainUnwritten: () => unwrittenProblems(net),
    };
    const findings = await new Verification(net, model, map, options).run();
    settle();
    const notices = request.noticesShown ? [] : new Set([...net.config.notices, ...net.notices]);
    return {
      ...{
        net: net.config.file,
        model: request.model,
        device: model.device ?? { backend, gpu, whyNoGpu, adapter },
      },
      ...findings,
      warnings: [...notices, ...model.notices, ...findings.warnings],
      seconds: Math.round(performance.now() - start) / 1000,
      ...(request.listing && { listing: listingOf(net, source) }),
    };
  } finally {
    await model.dispose();
    await model.close?.();
  }
}

/** Never throws, so that a report can tell of a net that could not be read. */
export async function verdictOn(net: string | Net, request: Request): Promise<ListedVerdict> {
  try {
    return await verifyNet(net, request);
  } catch (error) {
    return unverified(
      typeof net === "string" ? net : net.config.file,
      request.model,
      problemsOf(error),
    );
  }
}

export function verify(path: string, options: VerifyOptions = {}): Promise<Verdict> {
  return verifyNet(path, options);
}
