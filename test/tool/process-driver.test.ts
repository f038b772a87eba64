import { Cluster } from '../../chaos/testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { driverSuite } from '../support/drivers/lifecycle-suite.js';

const cleanup = cleanupAfter(afterAll);

driverSuite(cleanup, 'process', 'latest');

test.each([{ subnet: '10.1.1.0/24' }, { cpu: '0' }, { memory: '1g' }, { version: '0.1.0' }])(
  '%j is refused with the name of the driver that can',
  async (options) => {
    const cluster = new Cluster('refused', { driver: 'process', dataDir: cleanup.folder() });
    await expect(cluster.setup(options)).rejects.toThrow('Use the container driver');
    await expect(cluster.network.setup()).rejects.toThrow('Use the container driver');
  },
);
