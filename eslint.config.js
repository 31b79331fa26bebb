const js = require("@eslint/js");
const typescript = require("typescript-eslint");

// Which other folders of src/ each folder may import. docs/architecture.md gives the reasons.
const mayImport = {
  support: [],
  backend: [],
  nn: ["backend", "bridge", "weights"],
  read: ["support"],
  legacy: ["support", "read", "backend"],
  program: ["support"],
  mapping: ["support", "read", "legacy", "program", "weights"],
  emit: ["support", "program"],
  weights: ["support"],
  bridge: ["support", "read", "backend", "legacy", "nn"],
};
const folders = [...Object.keys(mayImport), "export", "verify", "commands", "cli"];

const importRules = Object.entries(mayImport).map(([folder, allowed]) => {
  const forbidden = folders.filter((other) => other !== folder && !allowed.includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${forbidden.join("|")})(/|$)`,
    message: `src/${folder} may import only: ${allowed.join(", ") || "packages"}.`,
  };
  return {
    files: [`src/${folder}/**`],
    rules: { "no-restricted-imports": ["error", { patterns: [pattern] }] },
  };
});

module.exports = [
  { ignores: ["dist", ".cache", "out"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  {
    files: ["src/**"],
    rules: {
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
