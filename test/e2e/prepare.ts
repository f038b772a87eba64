// Builds what the long kind suite downloads, for a machine on which the suite itself has no network.
import { installWeed } from '../support/s3-server.js';
import { buildRelease, releases } from '../upgrade/release.js';
import { buildGoExample, buildTool, toolPackages } from './tools.js';

for (const tool of Object.keys(toolPackages) as (keyof typeof toolPackages)[]) buildTool(tool);
for (const commit of releases) buildRelease(commit);
installWeed();
buildGoExample();
