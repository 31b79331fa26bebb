// JavaScript hides `#private` fields from nn.Module. In a model that we compile, they can be shown.
import * as nn from "../../nn";

type Reader = () => Record<string, unknown>;

const readers = new WeakMap<object, Reader[]>();

/** Called as each object with such fields is constructed. */
export function notePrivateFields(owner: object, read: Reader): void {
  readers.set(owner, [...(readers.get(owner) ?? []), read]);
}

function holdsParameters(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(holdsParameters);
  return value instanceof nn.Module || value instanceof nn.Parameter;
}

function reveal(module: nn.Module, field: string, value: unknown): void {
  let name = field;
  while (name in module && Reflect.get(module, name) !== value) name = `_${name}`;
  Object.defineProperty(module, name, { value, enumerable: true, writable: true });
}

/** Makes each `#name` that holds modules an attribute `name`. Returns the parameters so found. */
export function revealPrivateModules(model: nn.Module): string[] {
  const visible = new Set(model.parameters());
  for (;;) {
    const owners = model.namedModules().filter(([, module]) => readers.has(module));
    if (owners.length === 0) break;
    for (const [, module] of owners) {
      const fields = (readers.get(module) ?? []).flatMap((read) => Object.entries(read()));
      readers.delete(module);
      for (const [field, value] of fields) if (holdsParameters(value)) reveal(module, field, value);
    }
  }
  return model.namedParameters().flatMap(([name, own]) => (visible.has(own) ? [] : name));
}
