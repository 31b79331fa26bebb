import type { LayerReport, Verdict } from "../verdict";
import { markup } from "./markup";
import type { Markup } from "./markup";
import { formatError } from "./text";

export type LayerState = "first" | "equal" | "differs" | "fused";

/** A layer with no match differs if it comes after the first difference; before, it was fused away. */
export function layerStates({ layers, firstDifference }: Verdict): Map<string, LayerState> {
  const affected = new Set([firstDifference?.layer]);
  // Twice, since a loop's layers also read later ones.
  for (const { path, reads, matched } of [...layers, ...layers]) {
    if (!matched && reads.some((read) => affected.has(read))) affected.add(path);
  }
  const stateOf = ({ path, matched }: LayerReport): LayerState => {
    if (path === firstDifference?.layer) return "first";
    return matched ? "equal" : affected.has(path) ? "differs" : "fused";
  };
  return new Map(layers.map((layer) => [layer.path, stateOf(layer)]));
}

function tooltip({ path, className, error }: LayerReport, state?: LayerState): Markup {
  const measured = error !== undefined && state !== "fused";
  return markup`<title>${path} (${className})${measured && `: error ${formatError(error)}`}</title>`;
}

const box = { width: 168, height: 24, columnGap: 14, rowGap: 16 };

/** The layers from top to bottom, each below those that it reads. */
export function graphFigure(verdict: Verdict, anchor: (path: string) => string): Markup {
  const states = layerStates(verdict);
  const rows: LayerReport[][] = [];
  const rowOf = new Map<string, number>();
  for (const layer of verdict.layers) {
    const row = Math.max(0, ...layer.reads.map((read) => (rowOf.get(read) ?? -1) + 1));
    rowOf.set(layer.path, row);
    (rows[row] ??= []).push(layer);
  }
  const [columnPitch, rowPitch] = [box.width + box.columnGap, box.height + box.rowGap];
  const width = (rows.reduce((most, row) => Math.max(most, row.length), 1) + 0.5) * columnPitch;
  const places = new Map(
    rows.flatMap((layers, row) =>
      layers.map(({ path }, column) => {
        const x = width / 2 + (column - (layers.length - 1) / 2) * columnPitch;
        return [path, { x, y: 8 + row * rowPitch, row }] as const;
      }),
    ),
  );
  const place = (path: string): { x: number; y: number; row: number } =>
    places.get(path) ?? { x: 0, y: 0, row: 0 };
  const edges = verdict.layers.flatMap(({ path, reads }) =>
    reads.map((read) => {
      const [from, to] = [place(read), place(path)];
      // An edge that skips rows bows out, to pass the boxes between.
      const bow = to.row - from.row === 1 ? 0 : box.width * 0.8;
      const top = from.y + box.height;
      const curve = `M${from.x} ${top}C${from.x + bow} ${top + 10} ${to.x + bow} ${to.y - 10} ${to.x} ${to.y}`;
      return markup`<path class="edge${to.row <= from.row && " back"}" d="${curve}"/>`;
    }),
  );
  const nodes = verdict.layers.map((layer) => {
    const { x, y } = place(layer.path);
    const label = layer.path.length > 24 ? `…${layer.path.slice(-23)}` : layer.path;
    const state = states.get(layer.path);
    return markup`<a href="#${anchor(layer.path)}" class="${state}">${tooltip(layer, state)}<rect x="${x - box.width / 2}" y="${y}" width="${box.width}" height="${box.height}" rx="4"/><text x="${x}" y="${y + 16}">${label}</text></a>`;
  });
  return markup`<svg class="graph" role="img" aria-label="The old net's layers" width="${width}" height="${rows.length * rowPitch}">${edges}${nodes}</svg>`;
}

const plot = { width: 960, height: 200, left: 72, top: 10, lowest: -8, highest: 1 };

/** Each layer's error, in the net's order, on a logarithmic scale. */
export function errorFigure(verdict: Verdict, anchor: (path: string) => string): Markup {
  const { layers, tolerance = 0 } = verdict;
  const { width, height, left, top, lowest, highest } = plot;
  const states = layerStates(verdict);
  const y = (error: number): number => {
    const exponent = Math.min(highest, Math.max(lowest, Math.log10(error)));
    return Math.round(top + ((highest - exponent) / (highest - lowest)) * height);
  };
  const line = (error: number, label: string, kind: string): Markup =>
    markup`<path class="${kind}" d="M${left} ${y(error)}H${width}"/><text class="${kind}" x="${left - 6}" y="${y(error) + 4}">${label}</text>`;
  const grid = [0, -2, -4, -6, -8]
    .filter((exponent) => Math.abs(y(10 ** exponent) - y(tolerance)) > 12)
    .map((exponent) =>
      line(10 ** exponent, exponent === lowest ? "≤ 1e-8" : `1e${exponent}`, "grid"),
    );
  const points = layers.map((layer, at) => {
    const state = states.get(layer.path);
    if (state === "fused") return undefined;
    const x = Math.round(left + ((at + 0.5) / layers.length) * (width - left));
    return markup`<a href="#${anchor(layer.path)}" class="${state}">${tooltip(layer, state)}<circle cx="${x}" cy="${y(layer.error ?? Infinity)}" r="${state === "first" ? 7 : 3.5}"/></a>`;
  });
  return markup`<svg class="plot" role="img" aria-label="Error by layer" viewBox="0 0 ${width} ${height + 40}">${grid}${line(tolerance, "tolerance", "limit")}${points}<text class="grid" x="${width}" y="${height + 34}">layers, in the order of the net →</text></svg>`;
}
