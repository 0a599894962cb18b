// Builds elements. Text is only ever added as text, so that users' markup stays text.

export const byId = (id) => document.getElementById(id);

const present = (content) => content.flat(Infinity).filter((part) => part || part === 0);

function filled(made, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else if (value !== undefined && value !== false) made.setAttribute(name, value);
  }
  made.append(...present(content));
  return made;
}

// An attribute whose value is a function listens for the event of its name. Content that is false or empty is left out.
export const element = (tag, attributes = {}, ...content) => filled(document.createElement(tag), attributes, content);
export const shape = (tag, attributes = {}, ...content) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);
export const fill = (parent, ...content) => parent.replaceChildren(...present(content));

// Isolated, so that a name which runs from right to left cannot reorder the figures beside it.
export const userText = (text) => element("bdi", {}, text);
export const button = (label, click, attributes = {}) =>
  element("button", { type: "button", click, ...attributes }, label);

export function note(...sentences) {
  const said = present(sentences);
  return (
    said.length > 0 &&
    element(
      "p",
      { class: "note" },
      said.map((sentence, at) => [at > 0 && " ", sentence]),
    )
  );
}

// A list of [term, value] pairs.
export function factList(facts) {
  const rows = facts
    .filter(Boolean)
    .map(([term, value]) => element("div", {}, element("dt", {}, userText(term)), element("dd", {}, value)));
  return element("dl", { class: "facts" }, rows);
}

// A menu of [value, text] pairs, or nothing if there is no choice.
export function menu(id, label, options, value, change) {
  if (options.length < 2) return false;
  const choices = options.map(([own, text]) =>
    element("option", { value: own, selected: String(own) === String(value) }, text),
  );
  return element("label", {}, label, element("select", { id, change: (event) => change(event.target.value) }, choices));
}
