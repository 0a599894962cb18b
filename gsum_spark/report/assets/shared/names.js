// How nodes and groups are named on every page.

import { data } from "./columns.js";
import { userText } from "./elements.js";
import { shortened } from "./words.js";

const MAX_CHARACTERS = 90; // in a cell. The details and a saved file have the whole text

// Whether a group's name only lists its leaders' ids, which would be taken for its own number.
export const listsIds = (name) => data.words.named_by_ids && /^-?\d+(, -?\d+)?$/.test(name);

export const namedNode = (id, name) => (name && name !== String(id) ? `${name} (${id})` : String(id));

// Only a text with a very long word may break within words.
export function cellText(text) {
  if (text === null) return false;
  const made = userText(shortened(String(text), MAX_CHARACTERS));
  made.classList.toggle("unbroken", /\S{14}/.test(made.textContent));
  return made;
}
