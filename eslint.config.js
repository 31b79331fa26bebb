const js = require("@eslint/js");
const imports = require("eslint-plugin-import-x");
const typescript = require("typescript-eslint");

// Which other folders of src/ each folder may import. docs/architecture.md gives the reasons.
const mayImport = {
  support: [],
  backend: ["support"],
  nn: ["backend", "bridge", "weights"],
  read: ["support"],
  legacy: ["support", "read", "backend"],
  program: ["support"],
  mapping: ["support", "read", "legacy", "program", "weights"],
  emit: ["support", "program"],
  weights: ["support"],
  loading: ["support", "read", "legacy", "weights"],
  data: ["support", "read", "backend", "legacy", "nn", "weights"],
  bridge: ["support", "read", "backend", "legacy", "nn"],
};
const folders = [...Object.keys(mayImport), "export", "verify", "commands", "cli"];

// Within legacy/, each of these may import only those before it.
const legacyCore = ["graph", "run", "resolve"];
const legacyParts = [...legacyCore, "layers", "python", "net", "standalone"];

function onlyAllowed(folder, allowed, among) {
  const forbidden = among.filter((other) => other !== folder && !allowed.includes(other));
  return {
    regex: `^(\\.\\./)+(${forbidden.join("|")})(/|$)`,
    message: `${folder}/ may import only: ${allowed.join(", ") || "packages"}.`,
  };
}

const restricted = (files, ...patterns) => ({
  files: [files],
  rules: { "no-restricted-imports": ["error", { patterns }] },
});

const importRules = [
  ...Object.entries(mayImport).map(([folder, allowed]) =>
    restricted(`src/${folder}/**`, onlyAllowed(folder, allowed, folders)),
  ),
  restricted("src/program/**", onlyAllowed("program", [...mayImport.program, "nn"], folders), {
    regex: "^(\\.\\./)+nn(/|$)",
    allowTypeImports: true,
    message: "program/ may import only types from nn.",
  }),
  ...legacyCore.map((part, index) =>
    restricted(
      `src/legacy/${part}/**`,
      onlyAllowed("legacy", mayImport.legacy, folders),
      onlyAllowed(part, legacyCore.slice(0, index), legacyParts),
    ),
  ),
];

module.exports = [
  { ignores: ["dist", ".cache", "out", "fixtures/released"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  {
    files: ["src/**"],
    plugins: { "import-x": imports },
    settings: {
      "import-x/extensions": [".ts"],
      "import-x/resolver-next": [imports.createNodeResolver({ extensions: [".ts"] })],
    },
    rules: {
      "import-x/no-cycle": ["error", { ignoreExternal: true }],
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    files: ["**/*.js"],
    languageOptions: { sourceType: "commonjs" },
    rules: { "@typescript-eslint/no-require-imports": "off", "no-undef": "off" },
  },
  ...importRules,
];
