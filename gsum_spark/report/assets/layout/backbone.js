// Chooses the ties that hold a picture together. Marks are numbered from 0, and a tie has `one`, `other` and `amount`.

// A tie's amount, divided by the geometric mean of the totals at its ends.
export const closeness = (tie, totals) => tie.amount / Math.sqrt(totals[tie.one] * totals[tie.other] || 1);

// The ties of a maximum spanning forest, by Kruskal's algorithm. `ties` has the strongest first.
function spanning(ties, count) {
  const parents = Array.from({ length: count }, (_, mark) => mark);
  const root = (mark) => (parents[mark] === mark ? mark : (parents[mark] = root(parents[mark])));
  return ties.filter(({ one, other }) => root(one) !== root(other) && (parents[root(one)] = root(other)) >= 0);
}

// Two or three ties for each mark: the closest, the heaviest, and those needed to connect the rest.
export function backbone(ties, totals) {
  const count = totals.length;
  if (ties.length <= 2 * count + 6) return ties;
  const closest = ties.toSorted((one, other) => closeness(other, totals) - closeness(one, totals));
  const heaviest = ties.toSorted((one, other) => other.amount - one.amount);
  return [...new Set([...spanning(closest, count), ...closest.slice(0, 1.5 * count + 6), ...heaviest.slice(0, count)])];
}
