// How nodes and groups are named on every page.

import { data } from "./columns.js";
import { userText } from "./elements.js";
import { isolated, shortened } from "./words.js";

const MAX_CHARACTERS = 80; // in a cell. The details and a saved file have the whole text

// Whether a group's name only lists its leaders' ids, which would be taken for its own number.
export const listsIds = (name) => data.words.named_by_ids && /^-?\d+(, -?\d+)?$/.test(name);

// A long name is cut so that the id still shows.
export function namedNode(id, name) {
  const own = isolated(String(id));
  return name && name !== String(id) ? `${shortened(isolated(name), MAX_CHARACTERS - 25)} (${own})` : own;
}

// A brief text stays on one line, and only one with a very long word may break within words.
export function cellText(text) {
  if (text === null) return false;
  const made = userText(shortened(String(text), MAX_CHARACTERS));
  if (made.textContent.length <= 10) made.className = "brief";
  if (/\S{14}/.test(made.textContent)) made.className = "unbroken";
  return made;
}
