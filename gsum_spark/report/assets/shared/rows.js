// Work on lists of row numbers, which may have millions of entries.

export const sum = (values, of = (value) => value) => values.reduce((total, value) => total + of(value), 0);

export function rowsWhere(length, test) {
  const found = new Int32Array(length);
  let count = 0;
  for (let row = 0; row < length; row++) if (test(row)) found[count++] = row;
  return found.slice(0, count);
}

// Returns a function that gives the rows with a key. `keyOf` gives numbers from 0 up to `keys`, or -1.
export function indexBy(length, keys, keyOf) {
  const starts = new Int32Array(keys + 2);
  for (let row = 0; row < length; row++) if (keyOf(row) >= 0) starts[keyOf(row) + 2]++;
  for (let key = 2; key < starts.length; key++) starts[key] += starts[key - 1];
  const rows = new Int32Array(length);
  for (let row = 0; row < length; row++) if (keyOf(row) >= 0) rows[starts[keyOf(row) + 1]++] = row;
  return (key) => rows.subarray(starts[key], starts[key + 1]);
}

// Sorts up to 2^23 rows by a count, the highest first. A count and a place fit one float, so nothing is compared.
export function byFalling(rows, count) {
  const keys = new Float64Array(rows.length);
  for (let at = 0; at < rows.length; at++) keys[at] = Math.max(2 ** 29 - count(rows[at]), 0) * 2 ** 23 + at;
  keys.sort();
  return rows.map((_, at) => rows[keys[at] % 2 ** 23]);
}

export function memoized(compute) {
  const known = new Map();
  return (key) => (known.has(key) ? known : known.set(key, compute(key))).get(key);
}
