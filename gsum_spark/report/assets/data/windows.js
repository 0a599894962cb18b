// A timeline's windows, and the pairs of groups and of nodes that the page has of each.

import { data, tables } from "../shared/columns.js";
import { indexBy, memoized } from "../shared/rows.js";

export const windows = tables.windows;

// Expected rows and surprise are stored in thousandths.
export const expectedOf = (table, row) => table.expected[row] / 1000;
export const surpriseOf = (table, row) => table.surprise[row] / 1000;

const momentOf = (window) => new Date(1000 * (data.timeline.start + window * data.timeline.seconds)).toISOString();

// A window's start in UTC, as exactly as the windows' length needs.
export function startOf(window) {
  const { start, seconds } = data.timeline;
  const length =
    [
      [86400, 10],
      [60, 16],
      [1, 19],
    ].find(([unit]) => start % unit === 0 && seconds % unit === 0)?.[1] ?? 23;
  return momentOf(window).slice(0, length).replace("T", " ");
}

// The window that a time lies in, or -1.
export function windowAt(text) {
  const seconds = Date.parse(`${text.length > 10 ? text.replace(" ", "T") : `${text}T00:00`}Z`) / 1000;
  const window = Math.floor((seconds - data.timeline.start) / data.timeline.seconds + 1e-9);
  return window >= 0 && window < windows.length ? window : -1;
}

const indexes = memoized((table) => indexBy(table.length, windows.length, (row) => table.window[row]));

// The rows of `traffic` or `events` in a window, the most surprising first.
export function pairsIn(table, window) {
  return [...indexes(table)(window)].sort(
    (one, other) => table.surprise[other] - table.surprise[one] || table.rows[other] - table.rows[one],
  );
}
