// The nets of the corpus, and how to read each.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { corpus, experiments } from "../test/support/environment";

export interface CorpusNet {
  readonly name: string;
  readonly file: string;
  readonly reference?: string;
  readonly bind: Record<string, string>;
  /** It names Python functions, and its config is not at hand. */
  readonly lacksConfig: boolean;
  readonly parameterCount: () => number;
}

export function corpusNets(filters: readonly string[] = []): CorpusNet[] {
  const rows = JSON.parse(readFileSync(join(corpus, "index.json"), "utf8"));
  return rows
    .filter((row) => filters.length === 0 || filters.some((filter) => row.net.includes(filter)))
    .map((row) => {
      const needsConfig = row.python.length > 0 && row.net.startsWith("papers/");
      const reference = row.reference ? join(corpus, row.reference) : undefined;
      return {
        name: row.net,
        file: needsConfig && experiments ? join(experiments, row.source) : join(corpus, row.net),
        reference,
        bind: Object.fromEntries(row.identity.map((name) => [name, "identity"])),
        lacksConfig: needsConfig && !experiments,
        parameterCount: () => (reference ? recordedParameterCount(reference) : 0),
      };
    });
}

/** The nets of fixtures/ that have a recording, and those for the options of training. */
export function fixtureNets(filters: readonly string[] = []): CorpusNet[] {
  const folder = join(__dirname, "../fixtures");
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => /(?<!\.ref)\.(json|config)$/.test(name) && !name.startsWith("released"))
    .filter((name) => filters.length === 0 || filters.some((filter) => name.includes(filter)))
    .sort()
    .flatMap((name) => {
      const recording = join(folder, name.replace(/\w+$/, "ref.json"));
      const reference = existsSync(recording) ? recording : undefined;
      if (!reference && !name.startsWith("options/training")) return [];
      const parameterCount = (): number => (reference ? recordedParameterCount(reference) : 0);
      return {
        name,
        file: join(folder, name),
        reference,
        bind: {},
        lacksConfig: false,
        parameterCount,
      };
    });
}

function recordedParameterCount(reference: string): number {
  const { params, search } = JSON.parse(readFileSync(reference, "utf8"));
  return Object.values<{ shape: number[] }>({ ...params, ...search?.params })
    .map(({ shape }) => shape.reduce((product, size) => product * size, 1))
    .reduce((sum, size) => sum + size, 0);
}
