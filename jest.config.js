const { availableParallelism } = require("node:os");

// Every net that a test migrates, in a child process too, has its program checked after each pass.
process.env.MIGRATE_CHECK_PASSES = "1";
// Test files run side by side already.
process.env.MIGRATE_THREADS ??= "1";

/** Each takes ten seconds or more, so `npm test` leaves them to .ci/run. */
const longTests = [
  "commands/usage",
  "data/run",
  "docs",
  "layers",
  "mapping/carried-state",
  "mapping/random-nets",
  "mapping/training",
  "mapping/unrecorded-behaviour",
  "mapping/wrap",
  "program/fixtures",
  "program/folding",
  "python-target/migrate",
  "read/formats",
  "read/python-configs",
  "training/training",
  "verify/recordings",
  "verify/trials",
];
const leftOut = process.env.MIGRATE_TEST_LONG ? [] : longTests;
if (leftOut.length > 0)
  process.stderr.write(`skipped: ${leftOut.length} long test files (set MIGRATE_TEST_LONG=1)\n`);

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
    project("corpus", ["<rootDir>/test/**/*.corpus.test.ts"]),
    project("returnn", ["<rootDir>/test/**/*.returnn.test.ts"]),
  ],
};
