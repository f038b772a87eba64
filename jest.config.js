const project = (name) => ({
  displayName: name,
  testMatch: [`<rootDir>/test/${name}/**/*.test.ts`],
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  modulePathIgnorePatterns: ['<rootDir>/dist/', '<rootDir>/.build/.*/package.json'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
});

export default {
  projects: [
    'unit',
    'simulation',
    'integration',
    'tool',
    'monitoring',
    's3',
    'gateway',
    'package',
    'upgrade',
    'soak',
    'container',
    'e2e',
  ].map(project),
  // A bound on a hang, and no speed goal: tests wait on conditions.
  testTimeout: 120_000,
  maxWorkers: 2,
  testSequencer: './test/sequencer.js',
};
