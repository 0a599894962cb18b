"""Fitting GBDA to a database: one logistic model for each tau, and the paper's prior of GBDs."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.io.database.graph_table import name_keys
from gsum_spark.search.estimate import Evidence, Model, probabilities, terms
from gsum_spark.search.examples import Examples, edited_pairs, sampled_gbds, sampled_pairs
from gsum_spark.search.options import MAX_GBDA_TAU
from gsum_spark.search.packing import ROWS, SEARCHED, meeting, packed
from gsum_spark.search.paper import fit_mixture
from gsum_spark.search.shelf import Shelf
from gsum_spark.support.arrays import Flags, Floats
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_SAMPLE_SIZE = 4_000_000  # nodes and edges on the driver, as expected; no graph over half of it is taken
_FEW_PAIRS = 10  # with so many sampled pairs, an edited copy counts half; with many more, next to nothing
_LOOSENESS = 0.3  # scikit-learn's C, at which held-out molecules were best calibrated


def _draw(share: float, salt: int, rows: pa.Table) -> pa.Table:
    small = rows["nodes"].to_numpy().astype(int) + rows["edges"].to_numpy() <= _SAMPLE_SIZE // 2
    return rows.filter(small & (name_keys(rows, salt) / 2**63 <= share))


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _logistic(measures: Floats, within: Flags, weights: Floats) -> Model:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    design = terms(measures)
    fitted, seen = np.zeros(design.shape[1]), measures if len(measures) else np.zeros((1, measures.shape[1]))
    if within.all() or not within.any():
        fitted[0] = np.log((within.sum() + 0.5) / ((~within).sum() + 0.5))
    else:
        means, spreads = design[:, 1:].mean(axis=0), design[:, 1:].std(axis=0).clip(min=0.1)
        model = LogisticRegression(C=_LOOSENESS, solver="newton-cholesky", tol=1e-10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit((design[:, 1:] - means) / spreads, within, weights)
        fitted[1:] = model.coef_[0] / spreads
        fitted[0] = model.intercept_[0] - fitted[1:] @ means
    return {"weights": _rounded(fitted), "least": seen.min(axis=0).tolist(), "most": seen.max(axis=0).tolist()}


def _best_gamma(chances: Floats, within: Flags, weights: Floats) -> float:
    """The cut with the best F1, and of equally good ones the nearest to a half. No best cut lies above that."""
    cuts = np.arange(50, 4, -1) / 100
    chosen = chances >= cuts[:, None]
    f1 = (chosen & within) @ weights / (chosen @ weights + weights[within].sum()).clip(min=1e-300)
    return float(cuts[np.round(f1, 9).argmax()])


def _model(tau: int, sampled: Examples, copies: Examples) -> Model:
    """Strata go by the lower bound, which the model sees, so it needs no weights. They would drown the likely pairs."""
    evidence = Evidence._make(map(np.concatenate, zip(sampled.evidence, copies.evidence, strict=True)))
    within, near = np.concatenate([sampled.distances, copies.distances]) <= tau, evidence.lower <= tau
    real, unsure = np.arange(len(near)) < len(sampled.weights), near & (evidence.upper > tau)
    trust = np.where(real, 1, _FEW_PAIRS / (_FEW_PAIRS + (real & unsure).sum()))
    model = _logistic(evidence.measures[unsure], within[unsure], trust[unsure])
    weights, judged = np.concatenate([sampled.weights, copies.weights]), near & real
    judged = judged if (judged & within).sum() >= _FEW_PAIRS else near & ~real
    gamma = _best_gamma(probabilities(model, tau, evidence)[judged], within[judged], weights[judged])
    return model | {"gamma": gamma, "pairs": int(unsure.sum())}


def fit_priors(shelves: list[Shelf], graphs: int, size: int, seed: int) -> dict[str, Any]:
    """For a database of so many graphs, and nodes and edges."""
    draw = partial(_draw, min(_SAMPLE_SIZE / (size + graphs), 1), derive(seed, "sample"))
    drawn = [rows for shelf in shelves for rows in shelf.scan(shelf.entries, SEARCHED, draw).gather()]
    schema = pa.schema([ROWS.field(name) for name in SEARCHED])
    rows = pa.concat_tables(part.cast(schema) for part in drawn).sort_by("graph")
    sample = packed(rows)
    met = meeting(sample, sample)
    status(f"verifying pairs among {counted(len(rows), 'graph')}")
    sampled, copies = sampled_pairs(met, seed), edited_pairs(rows, sample, seed)
    status(f"fitting to {counted(len(sampled.weights) + len(copies.weights), 'pair')}")
    return {
        "seed": seed,
        "graphs": graphs,
        "sampled_graphs": len(rows),
        "sampled_pairs": len(sampled.weights),
        "edited_copies": len(copies.weights),
        "sizes": max(len(rows["nodes"].unique()), 1),
        "gbd": fit_mixture(sampled_gbds(met, seed), seed),
        "models": [_model(tau, sampled, copies) for tau in range(MAX_GBDA_TAU + 1)],
    }
