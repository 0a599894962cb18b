// Orders the rows of a matrix so that similar ones lie side by side.

// How unlike two rows are: one less the cosine of the roots of their entries, both ways.
function unlikeness(matrix) {
  const unit = matrix.map((row, at) => {
    const roots = Float64Array.from([...row, ...matrix.map((other) => other[at])], (value) =>
      Math.sqrt(Math.max(value, 0)),
    );
    const length = Math.hypot(...roots) || 1;
    return roots.map((root) => root / length);
  });
  return unit.map((one) =>
    unit.map((other) => {
      let cosine = 0;
      for (let at = 0; at < one.length; at++) cosine += one[at] * other[at];
      return 1 - cosine;
    }),
  );
}

// A short path through all rows: go to the nearest, and then reverse stretches while that helps (2-opt).
export function matrixOrder(matrix) {
  const lengths = unlikeness(matrix);
  const path = matrix.map((_, row) => row);
  for (let at = 1; at < path.length; at++) {
    const from = lengths[path[at - 1]];
    for (let other = at + 1; other < path.length; other++)
      if (from[path[other]] < from[path[at]]) [path[at], path[other]] = [path[other], path[at]];
  }
  const step = (one, other) => (one < 0 || other >= path.length ? 0 : lengths[path[one]][path[other]]);
  for (let shorter = true; shorter;) {
    shorter = false;
    for (let first = 0; first < path.length; first++) {
      for (let last = first + 1; last < path.length; last++) {
        if (step(first - 1, last) + step(first, last + 1) >= step(first - 1, first) + step(last, last + 1) - 1e-9)
          continue;
        path.splice(first, last + 1 - first, ...path.slice(first, last + 1).reverse());
        shorter = true;
      }
    }
  }
  return path;
}
