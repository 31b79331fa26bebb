import type { Language, Layout, Spelling } from "../../program/language";
import type { Expression, Variable } from "../../program/program";
import { isNumber, wordsOf } from "../../program/words";
import { markHazards } from "./hazards";
import { isNative } from "./table";
import { pythonName, snakeCase } from "./text";

const split = (names: string): string[] => names.trim().split(/\s+/);

const keywords = split(`
  and as assert async await break class continue def del elif else except finally for from global if
  import in is lambda nonlocal not or pass raise return try while with yield False None True
`);

const reservedNames = split(`
  bool dict enumerate float int isinstance len list range str super tuple l I O NotImplementedError
  rf support self dataclass batch_dim single_step_dim Callable Dim NamedTuple Tensor
  extern_data default_search get_model train_step forward_step options Options Model prev
`);

/** Those of `rf.Module`, and of the `torch.nn.Module` that RETURNN wraps it in. */
const reservedAttributes = split(`
  options borrow borrowed make_bias apply children modules parameters named_children named_modules
  named_parameters has_parameters to get_deep set_deep default_initial_state get_default_name
  forward rf_module training train eval buffers named_buffers type float double half bfloat16 cpu
  cuda ipu xpu mtia compile state_dict load_state_dict zero_grad share_memory add_module to_empty
  get_buffer get_parameter get_submodule set_submodule extra_repr dump_patches call_super_init
`);

const valueName = (words: readonly string[]): string =>
  snakeCase(words.length === 0 || isNumber(words[0]) ? ["layer", ...words] : words);

const spelling: Spelling = {
  reservedNames: [...keywords, ...reservedNames],
  reservedAttributes: [...keywords, ...reservedAttributes],
  loopSuffixes: ["_prev"],
  valueName,
  className: (words) =>
    valueName(wordsOf(valueName(words))).replace(/(?:^|_)(\D)|(?<=\d)_(?=\D)/g, (_, letter = "") =>
      letter.toUpperCase(),
    ),
  dimDescription: (identifier) => identifier.replace(/_dim$/, "").replaceAll("_", "-"),
};

/** Members stand behind `self.`, states behind `prev.`, and most dims and numbers are options. */
function nameWidth({ name = "", type, narrows, passing }: Variable): number {
  if (passing) return 1;
  if (narrows) return nameWidth(narrows);
  const owner = { member: 5, state: 5, dim: 7, number: 11 }[type as string] ?? 0;
  return name.length + owner;
}

const operators = new Set(split("add sub mul div floorDiv mod pow eq ne lt le gt ge and or"));

function layoutFor(pageWidth: number): Layout {
  const joined = (parts: readonly Expression[]): number =>
    parts.reduce((sum, part) => sum + width(part) + 2, parts.length > 0 ? 0 : 2);
  const width = (expression: Expression): number => {
    switch (expression.kind) {
      case "literal":
        return JSON.stringify(expression.value).length;
      case "variable":
        return nameWidth(expression.variable);
      case "self":
        return "self".length;
      case "library":
        return pythonName(expression.name).length + (isNative(expression.name) ? 3 : 8);
      case "property": {
        const { owner, name } = expression;
        if (name === "forward") return width(owner);
        if (name === "markAsLoss") return width(owner) + "support.mark_as_loss, ".length;
        return width(owner) + (operators.has(name) ? 2 : pythonName(name).length + 1);
      }
      case "call":
      case "new":
        return width(expression.callee) + joined(expression.args);
      case "list":
        return joined(expression.items);
      case "record":
        return expression.entries.reduce(
          (sum, [key, value]) => sum + pythonName(key).length + width(value) + 3,
          expression.spread ? width(expression.spread) + 2 : -2,
        );
      case "arithmetic":
        return joined([expression.left, expression.right]);
      case "element":
        return joined([expression.list, expression.index]) + (expression.fallback ? 40 : 0);
      case "ifEqual":
        return (
          joined([expression.left, expression.right, expression.then, expression.otherwise]) + 6
        );
      case "lambda":
      case "times":
        return pageWidth;
    }
  };
  return {
    pageWidth,
    layerListWidth: pageWidth - 16,
    indentation: { function: 4, method: 8, loop: 4, lambda: 4 },
    width,
    openCallWidth: () => pageWidth,
    besideAssigned: ({ target }, used) =>
      used.reduce((sum, each) => sum + nameWidth(each) + 3, "type" in target ? 0 : 3),
    besideInitial: (carried) => " = ".length + nameWidth(carried),
    besideResult: (key = "") => "return ".length + key.length,
  };
}

/** For `shapeProgram`, so that its result suits `emitPython`. */
export const python = (pageWidth: number): Language => ({
  spelling,
  layout: layoutFor(pageWidth),
  annotate: markHazards,
});
