import { resolve } from "node:path";
import { formatProblem } from "../../support/problems";
import type { ListedVerdict, Listing } from "../verdict";
import { errorFigure, graphFigure, layerStates } from "./figures";
import { markup, Markup } from "./markup";
import { describeDifference, detailLines, headline, tally } from "./text";

const style = `
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2328; max-width: 1400px; margin: 0 auto; padding: 16px 24px; }
h1 { font-size: 20px; } h3 { font-size: 15px; margin: 18px 0 6px; }
details { border: 1px solid #d0d7de; border-left: 6px solid #1a7f37; border-radius: 6px; padding: 10px 16px; margin: 12px 0; }
details[data-status=different] { border-left-color: #cf222e; } details[data-status=unverified] { border-left-color: #9a6700; }
summary { font-weight: 600; cursor: pointer; overflow-wrap: anywhere; }
pre { font: 12px/1.5 ui-monospace, monospace; margin: 0; white-space: pre-wrap; overflow-wrap: anywhere; }
.facts { margin: 10px 0; } .cause { background: #ffebe9; border-radius: 6px; padding: 8px 12px; }
.panes { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 16px; }
.pane { border: 1px solid #d0d7de; border-radius: 6px; max-height: 520px; overflow: auto; position: relative; }
.pane pre { padding: 1px 8px 1px 32px; text-indent: -24px; min-height: 18px; } .pane .code { padding-block: 0; }
pre.first, pre.hit { background: #ffebe9; } pre:target { outline: 2px solid #0969da; outline-offset: -2px; }
svg text { font: 11px ui-monospace, monospace; text-anchor: middle; fill: #1f2328; }
.graph { display: block; margin: auto; } .plot { width: 100%; max-width: 1100px; }
.edge { fill: none; stroke: #afb8c1; } .back { stroke-dasharray: 3 3; }
path.grid { stroke: #eaeef2; } path.limit { stroke: #cf222e; stroke-dasharray: 5 4; }
text.grid, text.limit { text-anchor: end; fill: #59636e; }
.equal rect, span.equal { fill: #dafbe1; stroke: #1a7f37; background: #dafbe1; } .equal circle { fill: #1a7f37; }
.differs rect, span.differs { fill: #fff1e5; stroke: #bc4c00; background: #fff1e5; } .differs circle { fill: #fb8f44; }
.fused rect, span.fused { fill: #f6f8fa; stroke: #afb8c1; background: #f6f8fa; }
.first rect, .first circle, span.first { fill: #cf222e; background: #cf222e; color: #fff; } .first text { fill: #fff; font-weight: bold; }
h3 span { font-weight: 400; font-size: 12px; padding: 2px 8px; border-radius: 4px; margin-left: 6px; }
`;

const script = `
for (const pane of document.querySelectorAll(".pane")) {
  const mark = pane.querySelector(".first, .hit");
  if (!mark) continue;
  const [inner, outer] = [mark.getBoundingClientRect(), pane.getBoundingClientRect()];
  pane.scrollBy(inner.left - outer.left - (outer.width - inner.width) / 2, inner.top - outer.top - outer.height / 2);
}`;

function sideBySide(
  verdict: ListedVerdict,
  listing: Listing,
  anchor: (path: string) => string,
): Markup {
  const states = layerStates(verdict);
  const made = verdict.firstDifference?.modelPosition;
  const hit =
    made && (!verdict.model || resolve(made.file) === resolve(verdict.model))
      ? made.line
      : undefined;
  const dicts = listing.dicts.map(
    ([path, text]) => markup`<pre id="${anchor(path)}" class="${states.get(path)}">${text}</pre>`,
  );
  const code = listing.code
    .split(/\r?\n/)
    .map((line, at) => markup`<pre class="code${at + 1 === hit && " hit"}">${line}</pre>`);
  return markup`<div class="panes">
<div><h3>Old net dict</h3><div class="pane">${dicts}</div></div>
<div><h3>New code</h3><div class="pane">${code}</div></div>
</div>`;
}

function section(verdict: ListedVerdict, index: number, all: readonly ListedVerdict[]): Markup {
  const { status, firstDifference, problems, warnings, layers, listing } = verdict;
  const numbers = new Map(layers.map(({ path }, at) => [path, at]));
  const anchor = (path: string): string => `layer-${index}-${numbers.get(path)}`;
  const causes = [
    ...(firstDifference ? [describeDifference(firstDifference)] : []),
    ...problems.map(formatProblem),
  ];
  const facts = [
    ...detailLines(verdict),
    ...warnings.map((warning) => `warning: ${formatProblem(warning)}`),
  ];
  const figures = markup`<h3>Error by layer</h3>${errorFigure(verdict, anchor)}
<h3>Graph <span class="equal">equal</span><span class="first">first difference</span><span class="differs">differs after it</span><span class="fused">no tensor of its own in the model</span></h3>
<div class="pane">${graphFigure(verdict, anchor)}</div>`;
  return markup`<details data-status="${status}"${(status !== "equal" || all.length === 1) && " open"}>
<summary>${headline(verdict)}</summary>
${causes.map((cause) => markup`<p class="cause">${cause}</p>`)}
<pre class="facts">${facts.join("\n")}</pre>
${layers.length > 0 && figures}
${listing && sideBySide(verdict, listing, anchor)}
</details>
`;
}

/** One page that loads nothing else. */
export function htmlReport(verdicts: readonly ListedVerdict[]): string {
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>migrate verify: ${tally(verdicts)}</title>
<style>${new Markup(style)}</style>
</head>
<body>
<h1>${tally(verdicts)}</h1>
${verdicts.map(section)}
<script>${new Markup(script)}</script>
</body>
</html>
`.text;
}
