/**
 * The time that a leader stamps on its entries. The clock continues from the last entry's time, so it never runs
 * backwards, never runs faster than real time, and stands still while there is no leader.
 */
export class LogClock {
  /** Set while nothing can commit. Clients cannot renew their sessions then, so the sessions must not age. */
  isPaused = false;
  private timeMs: number;
  private sampledAtMs: number;
  private readonly nowMs: () => number;
  private readonly stepMsMax: number;

  /** A gap of more than `stepMsMax` between two reads means that the process was paused, so the excess is ignored. */
  constructor(options: { startMs: number; nowMs: () => number; stepMsMax: number }) {
    this.timeMs = options.startMs;
    this.nowMs = options.nowMs;
    this.stepMsMax = options.stepMsMax;
    this.sampledAtMs = this.nowMs();
  }

  read(): number {
    const nowMs = this.nowMs();
    if (!this.isPaused) this.timeMs += Math.min(nowMs - this.sampledAtMs, this.stepMsMax);
    this.sampledAtMs = nowMs;
    return Math.floor(this.timeMs);
  }
}
