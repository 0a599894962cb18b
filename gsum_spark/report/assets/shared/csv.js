// Saves a list as CSV, by the rule of gsum's own files: an apostrophe goes before text that a spreadsheet would run.

import { element } from "./elements.js";

const FORMULA = /^(\s*[=+@-]|[\t\r])/;
const NUMBER = /^[+-][0-9]+(\.[0-9]+)?$/;
const ROWS_A_PART = 20000;

function cell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? String(value) : "";
  if (value === null || value === undefined) return "";
  const text = String(value);
  return `"${FORMULA.test(text) && !NUMBER.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

// A column has a `key` for its heading, and gives a row's `value`.
export function saveAsCsv(name, columns, rows) {
  const parts = [`${columns.map(({ key }) => (/^\w+$/.test(key) ? key : cell(key))).join(",")}\r\n`];
  for (let first = 0; first < rows.length; first += ROWS_A_PART) {
    parts.push(
      Array.from(
        rows.slice(first, first + ROWS_A_PART),
        (row) => `${columns.map(({ value }) => cell(value(row))).join(",")}\r\n`,
      ).join(""),
    );
  }
  if (parts.some((part) => /[\u0080-\uffff]/.test(part))) parts.unshift("\ufeff"); // or Excel would not take it for UTF-8
  const href = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  element("a", { href, download: `${name.replace(/[^\w-]+/g, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
