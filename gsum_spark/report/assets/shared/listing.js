// A list of any length as a table: shown a page at a time, sorted by a click on a heading, and saved as CSV.
//
// A column has a `key` for the file and gives a row's `value`. With a `title` it is shown too, by `show` if it has that.
// It sorts by `order` if it has that. Columns of a `number` are aligned to the right, and a phone leaves out `minor` ones.

import { saveAsCsv } from "./csv.js";
import { button, element, fill, note, userText } from "./elements.js";
import { cellText } from "./names.js";
import { memoized } from "./rows.js";
import { figure } from "./words.js";

const classOf = (column) => [column.number && "number", column.minor && "minor"].filter(Boolean).join(" ") || undefined;
const isMissing = (value) => value === null || value === undefined || Number.isNaN(value);

// The page and the order of each list under each address, so that Back finds a list as it was left.
const lastPlace = memoized(() => ({ page: 0 }));

function cellOf(column, row) {
  if (column.show) return column.show(row);
  const value = column.value(row);
  return column.number ? figure(value) : !isMissing(value) && cellText(value);
}

// Missing values come last either way.
function sorted(rows, column, falling) {
  const values = Array.from(rows, (row) => (column.order ?? column.value)(row));
  const order = values.map((_, at) => at);
  const known = order.filter((at) => !isMissing(values[at]));
  known.sort(
    (one, other) => (values[one] < values[other] ? -1 : Number(values[one] > values[other])) * (falling ? -1 : 1),
  );
  return known.concat(order.filter((at) => isMissing(values[at]))).map((at) => rows[at]);
}

export function listing({ id, heading, file = id, columns, rows, notes = [], empty = "None.", pageRows = 15 }) {
  const shown = columns.filter((column) => column?.title !== undefined);
  const pages = Math.ceil(rows.length / pageRows);
  const [body, range] = [element("tbody"), element("span", { class: "range", "aria-live": "polite" })];
  const place = lastPlace(`${id} ${location.hash}`);
  let [order, page] = [rows, 0];

  function turnTo(wanted) {
    page = Math.min(Math.max(Math.floor(wanted) || 0, 0), pages - 1);
    place.page = page;
    const own = Array.from(order.slice(page * pageRows, (page + 1) * pageRows));
    fill(
      body,
      own.map((row) =>
        element(
          "tr",
          {},
          shown.map((column) => element("td", { class: classOf(column) }, cellOf(column, row))),
        ),
      ),
    );
    fill(range, `${figure(page * pageRows + 1)} to ${figure(page * pageRows + own.length)} of ${figure(rows.length)}`);
    pageInput.value = page + 1;
    previous.setAttribute("aria-disabled", page === 0);
    next.setAttribute("aria-disabled", page === pages - 1);
  }

  function sortBy(at, falling) {
    Object.assign(place, { at, falling });
    for (const other of headings) other.removeAttribute("aria-sort");
    headings[at].setAttribute("aria-sort", falling ? "descending" : "ascending");
    order = sorted(rows, shown[at], falling);
  }

  function sortAgain(at) {
    sortBy(at, place.at === at ? !place.falling : Boolean(shown[at].number));
    turnTo(0);
  }

  const headings = shown.map((column, at) =>
    element(
      "th",
      { scope: "col", class: classOf(column) },
      button(userText(column.title), () => sortAgain(at)),
    ),
  );
  const pageInput = element("input", {
    type: "number",
    min: 1,
    max: pages,
    "aria-label": "Page",
    change: () => turnTo(pageInput.value - 1),
  });
  const [previous, next] = [button("Previous", () => turnTo(page - 1)), button("Next", () => turnTo(page + 1))];
  const save = button("Save as CSV", () =>
    saveAsCsv(
      file,
      columns.filter((column) => column?.key),
      order,
    ),
  );
  if (place.at !== undefined) sortBy(place.at, place.falling);
  if (rows.length) turnTo(place.page);
  return element(
    "div",
    { id, class: "listing" },
    element("div", { class: "heading" }, element("h3", {}, heading), rows.length > 0 && save),
    rows.length
      ? element(
          "div",
          { class: "scrolls" },
          element("table", {}, element("thead", {}, element("tr", {}, headings)), body),
        )
      : note(empty),
    pages > 1 && element("div", { class: "pager" }, range, previous, pageInput, next),
    note(notes),
  );
}
