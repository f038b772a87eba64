import { parseEntropy } from '../../cli/test-tool/entropy-grammar.js';
import { chooseNetwork, nodeIp } from '../../testing/drivers/subnets.js';
import { describeFault } from '../../testing/entropy/plan.js';
import { parseDurationMs, parseFraction } from '../../testing/options.js';

const parse = (line: string) =>
  parseEntropy(line.split(' ').filter(Boolean), (command) =>
    command.exitOverride().configureOutput({ writeErr: () => {} }),
  );
const usual = '15s..30s';

test.each([
  ['', []],
  ['none', []],
  ['-c consensus crash', [`crash_random(pause=${usual}, hold=${usual})`]],
  [
    'crash --random 30s partition --isolate 30s 1m',
    [`crash_random(pause=${usual}, hold=30s)`, `isolate_random(pause=${usual}, hold=30s..1m)`],
  ],
  ['partition 5s --halves 20s 40s', ['partition_halves(pause=5s, hold=20s..40s)']],
  ['-d 2 partition', [`partition_random(pause=2s, hold=${usual})`]],
  [
    '-d 1 2.5 partition -v -b 1H5M',
    [`partition_halves(pause=1s..2s500ms, hold=${usual})`, 'partition_bridge(pause=1s..2s500ms, hold=1h5m)'],
  ],
  [
    'crash 1s restart 2s crash 3s',
    [`crash_random(pause=3s, hold=${usual})`, `restart(pause=2s, hold=${usual})`],
  ],
  [
    'disk 1s',
    [
      `slow_disk(pause=1s, hold=${usual}, latency=100ms)`,
      `full_disk(pause=1s, hold=${usual})`,
      `failing_disk(pause=1s, hold=${usual})`,
    ],
  ],
  [
    'disk 1s --lost-volume 2s -t 3s 4s -s 5s -l 20',
    [
      'slow_disk(pause=1s, hold=5s, latency=20ms)',
      'damaged_tail(pause=1s, hold=3s..4s)',
      'lost_volume(pause=1s, hold=2s)',
    ],
  ],
  ['stress', [`stress_cpu(pause=${usual}, hold=${usual}, workers=1)`]],
  [
    'stress 1s -n -i 3 -a 2s -r 4s',
    [
      'delay_random(pause=1s, hold=4s, latency=1ms)',
      'delay(pause=1s, hold=2s, latency=1ms)',
      'stress_io_random(pause=1s, hold=4s, workers=3)',
      'stress_io(pause=1s, hold=2s, workers=3)',
    ],
  ],
  [
    '-n 3 -c consensus stress --random --network 500ms --cpu 2',
    [
      `delay_random(pause=${usual}, hold=${usual}, latency=500ms)`,
      `stress_cpu_random(pause=${usual}, hold=${usual}, workers=2)`,
    ],
  ],
  [
    'crash --random 10s restart 30s resize partition --random --isolate 30s 1m --halves',
    [
      `crash_random(pause=${usual}, hold=10s)`,
      `restart(pause=30s, hold=${usual})`,
      ...[`resize(`, 'partition_random('].map((name) => `${name}pause=${usual}, hold=${usual})`),
      `isolate_random(pause=${usual}, hold=30s..1m)`,
      `partition_halves(pause=${usual}, hold=${usual})`,
    ],
  ],
])('entropy %s', (line, faults) => {
  expect(parse(line).plan.faults.map(describeFault)).toEqual(faults);
});

test('a short flag belongs to the function on its left', () => {
  const { flags, plan } = parse('-n 5 -v 1.0 -c a b -t 90 stress -n 7 -c 2');
  expect(flags).toMatchObject({ nodes: 5, version: '1.0', config: ['a', 'b'] });
  expect(plan).toMatchObject({
    parallelism: 8,
    scale: 1_000,
    prime: 0,
    opsPerSecond: 1,
    runTimeMs: 90_000,
    faults: [{ load: { latencyMs: 7 } }, { load: { workers: 2 } }],
  });
});

test("an option's value may be the name of a function", () => {
  const { flags, plan } = parse('--cluster disk -o crash restart');
  expect(flags).toMatchObject({ cluster: 'disk', output: 'crash' });
  expect(plan.faults).toMatchObject([{ name: 'restart' }]);
});

test.each([
  ['crash 7h', 'at most 6h'],
  ['crash -r 1s 2s 3s', 'one duration or two'],
  ['crash 2s 1s', 'shorter duration first'],
  ['crash 1m5h', 'not a duration'],
  ['partition --cpu', 'unknown option'],
  ['crahs', 'too many arguments'],
  ['--ops 5000 -t 1h', 'Lower --ops'],
])('entropy %s is refused', (line, problem) => {
  expect(() => parse(line)).toThrow(problem);
});

test('durations and percentages have the forms of the manual', () => {
  expect([parseDurationMs('2s250MS', 's'), parseDurationMs('.5', 's'), parseDurationMs(50, 'ms')]).toEqual([
    2_250, 500, 50,
  ]);
  expect(['40%', '0.4', '.5%', 1].map(parseFraction)).toEqual([0.4, 0.4, 0.005, 1]);
  for (const bad of ['40', '-1%', '', '%', NaN]) expect(() => parseFraction(bad)).toThrow('not a percentage');
});

test('a network is the first free /24, and its nodes follow the gateway', () => {
  const network = chooseNetwork({}, ['172.18.0.1/24', '172.18.1.128/25', '10.0.0.0/8']);
  expect([network, nodeIp(network, 1)]).toEqual([
    { subnet: '172.18.2.0/24', gateway: '172.18.2.1' },
    '172.18.2.2',
  ]);
  expect(nodeIp({ subnet: '10.1.1.0/24', gateway: '10.1.1.254' }, 1)).toBe('10.1.1.1');
  expect(() => chooseNetwork({}, ['172.18.0.0/16'])).toThrow('Give a subnet');
  expect(() => chooseNetwork({ subnet: '10.1.1.0/24', gateway: '10.1.2.1' }, [])).toThrow(
    'not an address in',
  );
});
