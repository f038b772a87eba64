import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { expectBlockToWork, tutorialBlocks, tutorialClone } from '../support/tutorial.js';

const cleanup = cleanupAfter(afterEach);

// It uses the default ports, as the tutorial does, so it fails while you have `npm start` running.
test('the local steps of the tutorial work as they are written', async () => {
  const cwd = tutorialClone(cleanup);
  let pressCtrlC = async () => {};
  cleanup.add(() => pressCtrlC());

  const blocks = tutorialBlocks(1, 2, 3, 4);
  expect(blocks.filter(({ output }) => output)).toHaveLength(3);
  for (const block of blocks) {
    if (block.language === 'js') {
      writeFileSync(join(cwd, 'try.mjs'), block.source);
    } else if (block.source.endsWith('npm start\n')) {
      // The test command has already installed and built the project.
      await pressCtrlC();
      const terminal = launch('npm', ['start'], { cwd, detached: true });
      pressCtrlC = async () => {
        if (terminal.child.exitCode === null) process.kill(-terminal.child.pid!, 'SIGINT');
        await terminal.ended;
      };
      await eventually(() => expect(terminal.output.stdout + terminal.output.stderr).toContain('is ready'));
    } else {
      await expectBlockToWork(block, { cwd });
    }
  }
});
