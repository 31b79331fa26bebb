import { formatProblem } from "../../support/problems";
import type { Position } from "../../support/problems";
import type { Verdict } from "../verdict";
import { detailLines, headline, limitLines } from "./text";

function annotation(level: string, position: Position, title: string, text: string): string {
  const properties = Object.entries({ file: position.file, line: position.line, title })
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key}=${String(value).replace(/[%\r\n:,]/g, encodeURIComponent)}`);
  return `::${level} ${properties.join(",")}::${text.replace(/[%\r\n]/g, encodeURIComponent)}\n`;
}

/** Workflow commands, which GitHub Actions shows beside the lines that they name. */
export function githubAnnotations(verdict: Verdict): string {
  const { firstDifference, problems, warnings, status, coverage } = verdict;
  const limits = coverage ? limitLines(coverage) : [];
  const fallback = { file: verdict.net };
  const annotate = (level: string, title: string, list: Verdict["problems"]): string[] =>
    list.map(({ position = fallback, ...rest }) =>
      annotation(level, position, title, formatProblem(rest)),
    );
  const details = detailLines(verdict).join("\n");
  return [
    firstDifference
      ? annotation(
          "error",
          firstDifference.modelPosition ?? firstDifference.position ?? fallback,
          headline(verdict),
          details,
        )
      : "",
    status === "equal" && limits.length > 0
      ? annotation("notice", fallback, headline(verdict), limits.join("\n"))
      : "",
    ...annotate("error", headline(verdict), problems),
    ...annotate("warning", "migrate verify", warnings),
  ].join("");
}
