// The application under test: of all its replicas, only one may be the active scheduler.
export class Scheduler {
  isActive = false;
  term = 0;

  /** Stands for election again and again, until the client closes. */
  async run(atomix, name) {
    const elector = await atomix.leaderElector('leaders');
    while (elector.status() !== 'INACTIVE') {
      const lead = await elector.lead('scheduler', name).catch(() => null);
      if (lead === null || lead.signal.aborted) continue;
      this.isActive = true;
      this.term = lead.term;
      await new Promise((resolve) => lead.signal.addEventListener('abort', resolve));
      this.isActive = false;
    }
  }
}
