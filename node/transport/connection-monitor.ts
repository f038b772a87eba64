import type { Http2Session } from 'node:http2';
import { noop } from '../../base/clock.js';

const tickMs = 500;
const pingAfterSilenceMs = 10_000;
const dropAfterSilenceMs = 30_000;

export interface MonitoredConnection {
  readonly session: Http2Session;
  /** Called after each tick in which bytes have arrived. */
  readonly onProgress: () => void;
}

/**
 * Drops the connections of clients that have gone silent. Any byte that arrives counts as a sign of life. gRPC's own
 * keepalive would not do, because it gives up on a slow link, where its ping waits behind the data.
 */
export class ConnectionMonitor {
  private readonly connections = new Map<MonitoredConnection, { bytesRead: number; silentMs: number }>();
  private timer: NodeJS.Timeout | undefined;

  /** Returns the function that ends the monitoring. */
  add(connection: MonitoredConnection): () => void {
    if (this.connections.size === 0) this.timer = setInterval(() => this.tick(), tickMs).unref();
    this.connections.set(connection, { bytesRead: 0, silentMs: 0 });
    return (): void => {
      this.connections.delete(connection);
      if (this.connections.size === 0) clearInterval(this.timer);
    };
  }

  /** Counts ticks instead of reading the clock, so that a pause of this process is not blamed on its clients. */
  private tick(): void {
    for (const [{ session, onProgress }, seen] of this.connections) {
      if (session.destroyed) continue;
      const { bytesRead } = session.socket;
      seen.silentMs = bytesRead === seen.bytesRead ? seen.silentMs + tickMs : 0;
      seen.bytesRead = bytesRead;
      if (seen.silentMs === 0) onProgress();
      if (seen.silentMs === pingAfterSilenceMs) session.ping(noop);
      if (seen.silentMs === dropAfterSilenceMs) session.destroy();
    }
  }
}
