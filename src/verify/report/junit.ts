import { formatProblem } from "../../support/problems";
import type { Verdict } from "../verdict";
import { markup } from "./markup";
import type { Markup } from "./markup";
import { describeDifference, textReport } from "./text";

function testCase(verdict: Verdict): Markup {
  const { net, status, seconds, firstDifference, problems, warnings } = verdict;
  const report = textReport(verdict);
  const causes = problems.map(formatProblem);
  const difference = firstDifference && describeDifference(firstDifference);
  return markup`
    <testcase classname="migrate verify" name="${net}" file="${verdict.model ?? net}" time="${seconds.toFixed(3)}">
      ${status === "different" && markup`<failure message="${difference}">${report}</failure>`}
      ${status === "unverified" && markup`<error message="${causes[0]}">${causes.join("\n")}</error>`}
      <system-out>${report}</system-out>
      ${warnings.length > 0 && markup`<system-err>${warnings.map(formatProblem).join("\n")}</system-err>`}
    </testcase>`;
}

export function junitReport(verdicts: readonly Verdict[]): string {
  const count = (wanted: Verdict["status"]): number =>
    verdicts.filter(({ status }) => status === wanted).length;
  const time = verdicts.reduce((sum, { seconds }) => sum + seconds, 0).toFixed(3);
  const totals = markup`tests="${verdicts.length}" failures="${count("different")}" errors="${count("unverified")}" time="${time}"`;
  return markup`<?xml version="1.0" encoding="UTF-8"?>
<testsuites ${totals}>
  <testsuite name="migrate verify" ${totals}>${verdicts.map(testCase)}
  </testsuite>
</testsuites>
`.text.replace(/^ +\n/gm, "");
}
