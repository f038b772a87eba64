// Keeps two processes from using one data folder. Node.js has no flock, so the lock is a listening Unix socket, which
// the kernel closes however its process ends.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, readdir, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { systemCodeOf } from '../../base/errors.js';

/** Below the 104 bytes that macOS allows a socket's path. Linux allows 108. */
const socketPathBytesMax = 100;

class FolderInUseError extends Error {
  constructor(folder: string) {
    super(`the data folder ${folder} is in use by another process. Stop it, or choose another folder.`);
  }
}

/**
 * Creates the folder and locks it. Returns a function that releases the lock.
 * Each process listens on its own socket before it looks for other sockets, so two processes cannot miss each other.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  await mkdir(folder, { recursive: true });
  const ownName = `lock-${randomBytes(6).toString('hex')}`;
  const server = createServer((socket) => socket.destroy()).unref();
  const release = async (): Promise<void> => {
    server.close();
    await rm(join(folder, ownName), { force: true });
  };

  await withShortPath(resolve(folder), ownName, async (path) => {
    await once(server.listen(join(path, ownName)), 'listening');
    for (const name of await readdir(path)) {
      if (name === ownName || !/^lock-[0-9a-f]{12}$/.test(name)) continue;
      if (await isListening(join(path, name))) {
        await release();
        throw new FolderInUseError(folder);
      }
      await rm(join(path, name), { force: true });
    }
  });
  return release;
}

/** Calls `use` with a path to the folder that is short enough for a socket, through a temporary symlink if need be. */
async function withShortPath(
  folder: string,
  name: string,
  use: (path: string) => Promise<void>,
): Promise<void> {
  if (Buffer.byteLength(join(folder, name)) <= socketPathBytesMax) return use(folder);
  const link = join('/tmp', `atomix-${name}`);
  await symlink(folder, link);
  await use(link).finally(() => rm(link));
}

async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    // Any other error may come from an owner that is still alive, such as a paused process with a full backlog.
    return !['ECONNREFUSED', 'ENOENT'].includes(String(systemCodeOf(error)));
  } finally {
    socket.destroy();
  }
}
