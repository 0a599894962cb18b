// The page's data, with its tables unpacked. report/columns.py describes how they are packed.

export async function inflated(text) {
  let bytes = Uint8Array.fromBase64?.(text);
  if (!bytes) {
    const letters = atob(text);
    bytes = new Uint8Array(letters.length);
    for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  }
  const input = new ReadableStream({ start: (stream) => (stream.enqueue(bytes), stream.close()) });
  return new Uint8Array(await new Response(input.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
}

function integers(planes, { least, most, rising, width }, rows) {
  const values = Math.max(most, -least, most - least) < 2 ** 31 ? new Int32Array(rows) : new Float64Array(rows);
  for (let byte = 0; byte < width; byte++) {
    const [plane, unit] = [planes.subarray(byte * rows), 256 ** byte];
    for (let row = 0; row < rows; row++) values[row] += plane[row] * unit;
  }
  for (let row = 0; row < rows; row++) values[row] += rising && row ? values[row - 1] : least;
  return values;
}

function floats(planes, rows) {
  const bytes = new Uint8Array(8 * rows);
  for (let byte = 0; byte < 8; byte++)
    for (let row = 0; row < rows; row++) bytes[8 * row + byte] = planes[byte * rows + row];
  return new Float64Array(bytes.buffer);
}

async function unpackedColumn(column, rows) {
  const bytes = await inflated(column.bytes);
  if (column.kind === "integers") return integers(bytes, column, rows);
  if (column.kind === "floats") return floats(bytes, rows);
  const texts = JSON.parse(new TextDecoder().decode(bytes));
  if (!column.codes) return texts;
  const codes = await unpackedColumn(column.codes, rows);
  return Array.from({ length: rows }, (_, row) => texts[codes[row]]);
}

async function mapValues(object, change) {
  return Object.fromEntries(
    await Promise.all(Object.entries(object).map(async ([name, own]) => [name, await change(own)])),
  );
}

const { tables: packed, ...facts } = JSON.parse(document.getElementById("data").textContent);

export const data = facts;

// Each table has an array for each column, and the `length` of those.
export const tables = await mapValues(packed, async ({ rows, columns }) => ({
  ...(await mapValues(columns, (column) => unpackedColumn(column, rows))),
  length: rows,
}));
