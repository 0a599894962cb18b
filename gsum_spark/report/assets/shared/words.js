// Numbers and names in words.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const fourDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const twoDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });

// Four significant digits, or all digits before the point. What is not known is a question mark.
export function figure(value) {
  if (!Number.isFinite(value)) return "?";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  return (size >= 1000 ? whole : fourDigits).format(value || 0);
}

export const roughly = (value) =>
  Math.abs(value) >= 1e-4 && Math.abs(value) < 10
    ? twoDigits.format(value)
    : figure(Math.abs(value) < 10 ? value : Math.round(value));
export const times = (ratio) => (Number.isFinite(ratio) ? `${roughly(ratio)}×` : "");
export const counted = (count, noun, nouns = `${noun}s`) => `${figure(count)} ${count === 1 ? noun : nouns}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const listed = (parts) =>
  parts.length > 1 ? `${parts.slice(0, -1).join(", ")} and ${parts.at(-1)}` : (parts[0] ?? "");

export function percent(share) {
  if (!Number.isFinite(share)) return "?";
  return share > 0 && share < 0.005 ? "<1%" : share >= 0.995 && share < 1 ? ">99%" : `${Math.round(100 * share)}%`;
}

// Marks the ends of a text that runs from right to left, so that it cannot reorder what is joined to it.
export const isolated = (text) =>
  /[\u0590-\u08ff\u200f\u202b\u202e\ufb1d-\ufdff\ufe70-\ufefc]/.test(text) ? `\u2068${text}\u2069` : text;

export function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const start = letters
    .slice(0, most - 1)
    .join("")
    .trimEnd();
  return `${start}…${start.lastIndexOf("\u2068") > start.lastIndexOf("\u2069") ? "\u2069" : ""}`;
}
