/**
 * The time that a leader stamps on its entries. It goes on from the last entry, so it never runs backwards,
 * never runs faster than real time, and stands still while there is no leader.
 */
export class LogClock {
  /** Set while nothing can commit: no client could renew its session then. */
  paused = false;
  private timeMs: number;
  private sampledAtMs: number;
  private readonly nowMs: () => number;
  private readonly stepMsMax: number;

  /** A step past `stepMsMax` means that the process was paused and led nobody, so the excess does not count. */
  constructor(options: { startMs: number; nowMs: () => number; stepMsMax: number }) {
    this.timeMs = options.startMs;
    this.nowMs = options.nowMs;
    this.stepMsMax = options.stepMsMax;
    this.sampledAtMs = this.nowMs();
  }

  read(): number {
    const nowMs = this.nowMs();
    if (!this.paused) this.timeMs += Math.min(nowMs - this.sampledAtMs, this.stepMsMax);
    this.sampledAtMs = nowMs;
    return Math.floor(this.timeMs);
  }
}
