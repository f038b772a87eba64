/** Fires on Ctrl-C, SIGTERM or a closed terminal, and when a parent that started us with an IPC channel is gone. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect'])
    process.on(event, () => controller.abort());
  if (process.send && !process.connected) controller.abort();
  return controller.signal;
}
