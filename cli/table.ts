/** Columns aligned as kubectl aligns them. The first row is the heading. */
export function formatTable(rows: readonly (readonly (string | number)[])[], gap: number = 3): string {
  // A cell may be a user's text, which must not drive the terminal.
  const cells = rows.map((row) => row.map((cell) => String(cell).replace(/\p{Cc}/gu, '?')));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const lines = cells.map((row) =>
    row.map((cell, column) => cell.padEnd(widthOf(column))).join(' '.repeat(gap)),
  );
  return lines.map((line) => line.trimEnd()).join('\n');
}
