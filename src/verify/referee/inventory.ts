import type { Inventory } from "./recording";
import type { Description } from "./referee";

export function inventoryOf(scoring: Description, search?: Description): Inventory {
  const union = (key: "layers" | "outputs"): string[] => [
    ...new Set([...scoring[key], ...(search?.[key] ?? [])]),
  ];
  const variables = (trainable: boolean): string[] =>
    Object.keys(scoring.variables).filter(
      (name) => scoring.variables[name].trainable === trainable,
    );
  return {
    layers: union("layers"),
    outputs: union("outputs"),
    losses: scoring.losses,
    trainable: variables(true),
    frozen: variables(false),
    withSearch: search !== undefined,
  };
}
