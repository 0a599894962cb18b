// Edges between groups, and what chance would give: the same graph with the ends of its edges paired at random.
//
// A layer is the edges of one type, or of all (type 0), in one measure. Its totals count every edge. Its ties may be
// only the strongest, but each is whole.

import { data, tables } from "../shared/columns.js";
import { indexBy, memoized, rowsWhere, sum } from "../shared/rows.js";
import { counted, figure } from "../shared/words.js";
import { WHOLE, groups } from "./groups.js";

const { ties, typed_totals: typed } = tables;
const { directed, bipartite } = data.graph;
const CLOSE = 1e-11; // sums of weights differ by less than this share of them, whatever their order

// Tie t is listed as 2t under its `src`, and as 2t + 1 under its `dst`.
const endsAt = indexBy(2 * ties.length, groups.length, (end) => (end % 2 ? ties.dst : ties.src)[end >> 1]);

// The commonest edge types, as many as had room. Type t is at t - 1.
export const types = data.types.slice(0, typed.type.at(-1) ?? 0);
export const edgesOfType = new Map(
  Array.from(
    rowsWhere(typed.length, (row) => typed.src[row] === WHOLE),
    (row) => [typed.type[row], typed.edges_inside[row]],
  ),
);

export const remainder = (whole, part) => (Math.abs(whole - part) <= CLOSE * Math.abs(whole) ? 0 : whole - part);

class Layer {
  constructor(type, key) {
    Object.assign(this, { type, key, measure: data.measures.find((own) => own.key === key) });
    this.unit = key === "weight" ? data.weight_scale : 1;
    const table = type ? typed : tables.totals;
    [this.leaving, this.entering, this.inner] = ["out", "in", "inside"].map((part) => {
      const [values, column] = [new Float64Array(groups.length), table[`${key}_${part}`]];
      for (let row = 0; row < table.length; row++)
        if (table.type[row] === type) values[table.src[row]] = column[row] / this.unit;
      return values;
    });
  }

  words(amount) {
    return this.measure.noun ? counted(amount, this.measure.noun) : `a weight of ${figure(amount)}`;
  }

  // NaN if the summary dropped these edges without counting them.
  inside(group) {
    return this.inner[group];
  }

  ends(group) {
    return this.leaving[group] + this.entering[group];
  }

  total(group) {
    return this.ends(group) - this.inside(group);
  }

  outside(group) {
    return remainder(this.total(group), this.inside(group));
  }

  // The ends that start and finish edges. Undirected edges run from left to right, or else half each way.
  flows(group) {
    if (directed || (bipartite && !groups.side)) return [this.leaving[group], this.entering[group]];
    const share = bipartite && group !== WHOLE ? Number(groups.side[group] === "left") : 0.5;
    return [share * this.ends(group), (1 - share) * this.ends(group)];
  }

  // From `src` to `dst` if the graph is directed, and else between the two.
  byChance(src, dst) {
    const [[out, back], [away, into]] = [this.flows(src), this.flows(dst)];
    return (out * into + (directed || src === dst ? 0 : away * back)) / (this.inside(WHOLE) || 1);
  }

  // The ties that the page has between a group and others of its level. If undirected, all of a tie is `out`.
  tiesOf(group) {
    const found = [];
    for (const end of endsAt(group)) {
      const [tie, turned] = [end >> 1, end % 2];
      if (ties.type[tie] !== this.type) continue;
      const amounts = [ties[this.key][tie] / this.unit, directed ? ties[`${this.key}_back`][tie] / this.unit : 0];
      const [out, back] = turned && directed ? amounts.reverse() : amounts;
      found.push({
        tie,
        src: group,
        dst: turned ? ties.src[tie] : ties.dst[tie],
        out,
        back,
        turned: turned && directed,
      });
    }
    return found;
  }

  // Each tie among some groups of one level, once.
  tiesAmong(some) {
    const chosen = new Set(some);
    return some.flatMap((group) => this.tiesOf(group).filter(({ dst }) => group < dst && chosen.has(dst)));
  }

  // What a group's ties hold that the page lacks.
  leftOut(group) {
    return remainder(this.total(group), this.inside(group) + sum(this.tiesOf(group), ({ out, back }) => out + back));
  }

  // What the ties hold that the summary dropped to fit a budget: a group's, or for the whole graph all between groups.
  dropped(group) {
    return this.type ? 0 : (tables.totals[`${this.key}_dropped`]?.[group] ?? 0) / this.unit;
  }

  // The amount of a pair, as `pairsOf` gives them.
  amountOf({ tie, src, backwards }) {
    return tie === undefined ? this.inside(src) : ties[this.key + (backwards ? "_back" : "")][tie] / this.unit;
  }
}

const layers = memoized((type) => memoized((key) => new Layer(type, key)));

// `key` is a measure's, or a flag of the method's, whose amounts are the edges of the pairs that have it.
export const layerOf = (type, key) => layers(type)(key);

// Turns ties, and the insides of groups, into the rows of `superedges`: one for each direction that has any.
export function pairsOf(type, found, insides) {
  const pairs = found.flatMap(({ tie, src, dst, turned }) => [
    { tie, src, dst, backwards: turned },
    ...(directed ? [{ tie, src: dst, dst: src, backwards: !turned }] : []),
  ]);
  const all = [...insides.map((group) => ({ src: group, dst: group })), ...pairs];
  return all.filter((pair) => data.measures.some(({ key }) => layerOf(type, key).amountOf(pair)));
}

// The share of the pairs of distinct nodes that are linked, or their mean weight.
export function densityOf(amount, src, dst) {
  const pairs =
    src === dst
      ? (groups.size[src] * (groups.size[src] - 1)) / (directed ? 1 : 2)
      : groups.size[src] * groups.size[dst];
  return amount / Math.max(pairs, 1);
}
