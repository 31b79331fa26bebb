const { availableParallelism } = require("node:os");

// Every net that a test migrates, in a child process too, has its program checked after each pass.
process.env.MIGRATE_CHECK_PASSES = "1";
// Test files run side by side already.
process.env.MIGRATE_THREADS ??= "1";

/** Each takes some seconds more than the rest, so `npm test` leaves them to .ci/run. */
const longTests = [
  "commands/changed-models",
  "commands/processes",
  "commands/several-nets",
  "commands/usage",
  "data/run",
  "docs",
  "export/onnx-steps",
  "layers",
  "mapping/carried-state",
  "mapping/random-nets",
  "mapping/training",
  "mapping/unrecorded-behaviour",
  "mapping/wrap",
  "options/options",
  "package/browser",
  "package/bundle",
  "program/fixtures",
  "program/folding",
  "program/methods",
  "program/recognition",
  "program/vocabulary",
  "python-target/migrate",
  "read/formats",
  "read/python-configs",
  "training/training",
  "verify/recordings",
  "verify/trials",
];
const runsAll = Boolean(process.env.MIGRATE_TEST_LONG);
const leftOut = runsAll ? [] : longTests;
if (!runsAll)
  process.stderr.write(
    `skipped: ${leftOut.length} long test files, and the tests that need the corpus or RETURNN (set MIGRATE_TEST_LONG=1)\n`,
  );

const project = (displayName, testMatch, ignored = []) => ({
  displayName,
  testMatch,
  testEnvironmentOptions: { globalsCleanup: "off" },
  testPathIgnorePatterns: ["/node_modules/", ...ignored],
  modulePathIgnorePatterns: ["<rootDir>/.cache"],
  transform: { "\\.ts$": "<rootDir>/tools/transform.js" },
  moduleNameMapper: {
    "^returnn-migrate$": "<rootDir>/src/index.ts",
    "^returnn-migrate/nn$": "<rootDir>/src/nn/index.ts",
    "^returnn-migrate/data$": "<rootDir>/src/data/index.ts",
    "^prettier$": "prettier/standalone",
    "^(\\.{1,2}/.*)\\.js$": "$1",
  },
});

module.exports = {
  testTimeout: 180_000,
  // By default jest leaves one core free, which halves its speed on two.
  maxWorkers: Math.min(4, availableParallelism()),
  workerIdleMemoryLimit: "2GB",
  projects: [
    project(
      "main",
      ["<rootDir>/test/**/*.test.ts"],
      [
        "\\.(corpus|returnn)\\.test\\.ts$",
        ...leftOut.map((name) => `<rootDir>/test/${name}\\.test\\.ts$`),
      ],
    ),
    ...(runsAll ? ["corpus", "returnn"] : []).map((needs) =>
      project(needs, [`<rootDir>/test/**/*.${needs}.test.ts`]),
    ),
  ],
};
