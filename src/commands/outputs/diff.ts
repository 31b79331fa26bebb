/** Git may check a file out with either line ending. */
export function withPlainLineEnds(text: string): string {
  return text.replaceAll("\r\n", "\n");
}

/** A unified diff, or "" if the file already has the wanted text. */
export async function diffOf(
  file: string,
  present: string | undefined,
  wanted: string,
): Promise<string> {
  const old = withPlainLineEnds(present ?? "");
  if (old === wanted) return "";
  const { createTwoFilesPatch } = await import("diff");
  const from = present === undefined ? "/dev/null" : file;
  const patch = createTwoFilesPatch(from, file, old, wanted, undefined, undefined, {
    context: 3,
    timeout: 10_000,
  });
  return (
    patch?.replace(/^(Index: .*\n)?=+\n/, "") ?? `${file} would change in too many places to show\n`
  );
}
