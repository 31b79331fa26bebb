const split = (names: string): string[] => names.trim().split(/\s+/);

/** What the language, or the frame of every generated file, has a use for. */
export const reservedNames = split(`
  abstract any arguments async await boolean break case catch class const continue debugger declare
  default delete do else enum eval export exports extends false finally for function if implements
  import in instanceof interface let module never new null number object of package private
  protected public require return static string super switch symbol this throw true try typeof
  undefined unknown var void while with yield
  Array Error Infinity Math NaN Number Object Partial Promise Record String Symbol
  nn externData defaultSearch defaultOptions options Options Inputs Model overrides prev last initial
`);

/** What every module has already. */
export const reservedAttributes = split(`
  constructor prototype forward options parameters namedParameters namedModules
  loadWeights toString toLocaleString valueOf hasOwnProperty
  isPrototypeOf propertyIsEnumerable then
`);
