// The part of the address after # holds all that a view depends on, so a link returns to it, and Back leaves it.

import { byId, element } from "./elements.js";

export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// The address with some keys changed. One that is set to undefined is dropped.
export function hashWith(changes) {
  const entries = Object.entries({ ...address(), ...changes }).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(entries)}`;
}

export const link = (changes, ...content) =>
  element("a", { href: hashWith(changes), click: following(changes) }, content);

let show = () => {};
let shown;

function refresh(followedLink) {
  if (shown === location.hash) return;
  shown = location.hash;
  const focused = document.activeElement;
  show(address(), followedLink);
  if (focused?.id && !focused.isConnected) byId(focused.id)?.focus({ preventScroll: true });
}

// `typing` replaces the last entry of the history, so that Back does not undo a search letter by letter.
export function go(changes, { typing = false, followedLink = false } = {}) {
  if (typing && location.protocol !== "about:") location.replace(hashWith(changes));
  else location.hash = hashWith(changes);
  refresh(followedLink && changes);
}

// A click's handler. In a notebook's frame the browser would take a link to mean the notebook itself.
export function following(changes) {
  return (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey)
      return void event.currentTarget.setAttribute("href", hashWith(changes));
    event.preventDefault();
    go(changes, { followedLink: true });
  };
}

// Calls `view` with the address now and after each change. If a link was followed, it also gets that link's changes.
export function follow(view) {
  show = view;
  window.addEventListener("hashchange", () => refresh(false));
  refresh(false);
}

// Returns a function that calls `draw` only when its arguments differ from the last ones.
export function whenChanged(draw) {
  let last;
  return (...values) => {
    if (last === JSON.stringify(values)) return;
    last = JSON.stringify(values);
    draw(...values);
  };
}

export function moveFocus(target) {
  target.focus({ preventScroll: true });
  const { top } = target.getBoundingClientRect();
  if (top < 0 || top > 0.6 * window.innerHeight) target.scrollIntoView({ block: "start" });
}
