export function groupBy<Item, Key>(
  items: Iterable<Item>,
  keyOf: (item: Item) => Key,
): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) append(groups, keyOf(item), item);
  return groups;
}

export function append<Key, Item>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}

/** Gives equal keys equal small numbers. */
export class Numbering<Key> {
  private readonly numbers = new Map<Key, number>();

  of(key: Key): number {
    if (!this.numbers.has(key)) this.numbers.set(key, this.numbers.size);
    return this.numbers.get(key)!;
  }
}

/** All that the roots depend on, each after its dependencies. Nets are too deep for recursion. */
export function dependenciesFirst<Item>(
  roots: Iterable<Item>,
  dependenciesOf: (item: Item) => readonly Item[],
): Item[] {
  const order: Item[] = [];
  const seen = new Set<Item>();
  const open: { item: Item; waiting: Item[] }[] = [];
  const enter = (item: Item): void => {
    if (seen.has(item)) return;
    seen.add(item);
    open.push({ item, waiting: dependenciesOf(item).toReversed() });
  };
  for (const root of roots) {
    enter(root);
    while (open.length > 0) {
      const { item, waiting } = open[open.length - 1];
      if (waiting.length > 0) {
        enter(waiting.pop()!);
      } else {
        order.push(item);
        open.pop();
      }
    }
  }
  return order;
}

/** Gives the items that depend on each other, directly or not, the same representative. */
export function findCycles<Item>(edges: readonly (readonly [Item, Item])[]): Map<Item, Item> {
  const [forward, backward] = [new Map<Item, Item[]>(), new Map<Item, Item[]>()];
  for (const [from, to] of edges) {
    append(forward, from, to);
    append(backward, to, from);
  }
  const cycles = new Map<Item, Item>();
  const unplaced = (item: Item): Item[] =>
    (backward.get(item) ?? []).filter((each) => !cycles.has(each));
  for (const root of dependenciesFirst(
    forward.keys(),
    (item) => forward.get(item) ?? [],
  ).reverse()) {
    if (cycles.has(root)) continue;
    for (const item of dependenciesFirst([root], unplaced)) cycles.set(item, root);
  }
  return cycles;
}
