import type { Problem } from "../support/problems";

/** Names what a file is that parses as neither JSON nor Python. */
export function recognizeOtherFormat(text: string, file: string): Problem | undefined {
  if (text.startsWith("#!")) return undefined;
  const position = { file };
  const lines = text
    .split("\n", 2000)
    .map((line) => line.slice(0, 500).replace(/#.*/, "").trim())
    .filter(Boolean);
  const share = (pattern: RegExp): number =>
    lines.filter((line) => pattern.test(line)).length / lines.length;

  const isRasrLike = share(/^(?:\[[\w.*\-$() ]+\]$|[\w.*\-$()]+\s*=|include\s)/) > 0.8;
  if (isRasrLike && share(/^(?:\[[*a-zA-Z]|[\w.*]*[-*][\w.*-]*\s*=)/) > 0) {
    return {
      position,
      message: "this is a RASR (Sprint) config, which holds no net dict",
      hint: "Give the RETURNN config that goes with it.",
    };
  }
  if (
    share(/^\w+\s+[^\s=:]/) > 0.9 &&
    share(/^(?:task|train|num_outputs|hidden_size|initialize_from_json)\s/) > 0
  ) {
    const net = lines.map((line) => /^initialize_from_json\s+(\S+)/.exec(line)?.[1]).find(Boolean);
    return {
      position,
      message: "this is a RETURNN config of the old line-based kind, which holds no net dict",
      hint: net && `Its net is in ${net}: give that file.`,
    };
  }
  const loggedAt = text
    .split("\n")
    .findIndex((line) => /^[^#]*[:[{(,] ?(?:Dim|DimensionTag|Data|Tensor)\{/.test(line));
  if (loggedAt >= 0 && lines[0]?.startsWith("{")) {
    return {
      position: { file, line: loggedAt + 1 },
      message: "a dim tag or tensor as a log prints it cannot be read back",
      hint: "Give the config that defines it.",
    };
  }
  if (lines[0]?.startsWith("<")) {
    return {
      position,
      message: "this is HTML or XML, not a net dict",
      hint: "If it came from a web page, download the raw file.",
    };
  }
  return undefined;
}
