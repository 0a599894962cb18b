// The search box, and finding text in columns whatever its case and accents.

import { go } from "./address.js";
import { byId } from "./elements.js";
import { memoized } from "./rows.js";

const PAUSE = 150; // milliseconds after a key, before the search runs

const PLAIN = { ł: "l", ø: "o", đ: "d", ı: "i", ß: "ss", æ: "ae", œ: "oe", ς: "σ" }; // what Unicode does not take apart

export function folded(text) {
  if (!/[\u0080-\uffff]/.test(text)) return text.toLowerCase();
  const bare = text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f]/g, "");
  return bare.replace(/[łøđıßæœς]/g, (letter) => PLAIN[letter]);
}

const foldedColumn = memoized((column) => column.map((text) => (text === null ? "" : folded(text))));

// Returns a function that tells how well a row matches: 2 if a column equals the query, 1 if one holds it, and else 0.
export function matcher(query, columns) {
  const wanted = folded(query.trim()) || query;
  const searched = columns.filter((column) => column && (Array.isArray(column) || /^-?\d*$/.test(wanted)));
  const texts = searched.map((column) => (Array.isArray(column) ? foldedColumn(column) : column));
  return (row) => {
    let best = 0;
    for (const column of texts) {
      const text = String(column[row]);
      if (text.includes(wanted)) best = Math.max(best, text.length === wanted.length ? 2 : 1);
    }
    return best;
  };
}

// Keeps what is typed in the address, as `find`. Enter follows the first result, Escape clears, and / leads to the box.
export function watchSearchBox(firstResult) {
  const box = byId("search");
  let waiting;
  const search = () => {
    clearTimeout(waiting);
    go({ find: box.value.trim() ? box.value : undefined }, { typing: true });
  };
  box.addEventListener("input", () => {
    clearTimeout(waiting);
    waiting = setTimeout(search, PAUSE);
  });
  box.addEventListener("keydown", (event) => {
    if (event.key === "Escape") box.value = "";
    if (event.key === "Escape" || event.key === "Enter") search();
    if (event.key === "Enter") firstResult()?.click();
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.closest("input, select")) return;
    event.preventDefault();
    box.select();
  });
}

export function showQuery(query = "") {
  if (byId("search").value.trim() !== query.trim()) byId("search").value = query;
}
