// Every net that a test migrates, in a child process too, has its program checked after each pass.
process.env.MIGRATE_CHECK_PASSES = "1";
// Test files run side by side already.
process.env.MIGRATE_THREADS ??= "1";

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
  workerIdleMemoryLimit: "2GB",
  projects: [
    project("main", ["<rootDir>/test/**/*.test.ts"], ["\\.(corpus|returnn)\\.test\\.ts$"]),
    project("corpus", ["<rootDir>/test/**/*.corpus.test.ts"]),
    project("returnn", ["<rootDir>/test/**/*.returnn.test.ts"]),
  ],
};
