/** A folder may import only from the folders after it in this list. docs/architecture.md gives the job of each. */
const layers = [
  'cli',
  'operator',
  'testing',
  'local',
  'bench',
  'chaos',
  'backup',
  'gateway',
  'node',
  'kube',
  'admin',
  'operations',
  'client',
  'protocol',
  'base',
];

const layerRules = layers.map((folder, position) => ({
  name: `${folder}-imports-only-lower-layers`,
  severity: 'error',
  from: { path: `^${folder}/` },
  to: { path: `^(${['test', 'hack', ...layers.slice(0, position)].join('|')})/` },
}));

export default {
  forbidden: [
    ...layerRules,
    { name: 'no-cycles', severity: 'error', from: { pathNot: '^test/' }, to: { circular: true } },
    {
      name: 'only-the-operator-and-tools-know-kubernetes',
      severity: 'error',
      from: { path: '^(backup|gateway|node|admin|operations|client|protocol|base)/' },
      to: { path: '^kube/|@kubernetes/' },
    },
  ],
  options: {
    // An import of types alone counts too, because it ties two files together for a reader just the same.
    tsPreCompilationDeps: true,
    doNotFollow: 'node_modules',
    exclude: '^(dist|\\.build)/',
  },
};
