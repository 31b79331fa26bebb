/** The fewest insertions, deletions and substitutions that turn one sequence into the other. */
export function editDistance(a: readonly number[], b: readonly number[]): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (const label of a) {
    const next = [row[0] + 1];
    b.forEach((other, j) => {
      next.push(Math.min(row[j] + Number(label !== other), row[j + 1] + 1, next[j] + 1));
    });
    row = next;
  }
  return row[b.length];
}
