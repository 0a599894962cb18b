"""The sentence that says what a search has found, for the terminal and for the page. This module is light to import."""

from typing import Any

from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.support.text import counted


def answers_sentence(facts: dict[str, Any], method: Exact | Gbda | Spectral) -> str:
    answers, queries = counted(facts["answers"], "answer"), counted(facts["queries"], "query", "queries")
    if isinstance(method, Spectral):
        nearest = f"the {min(method.top, facts['graphs']):,} nearest of {counted(facts['graphs'], 'graph')}"
        return f"{answers} for {queries}: {nearest}, by the {method.distance} distance."
    within = "" if method.tau is None else f" within {counted(method.tau, 'edit')}"
    if isinstance(method, Gbda):
        what = f"likely{within} ({'probability' if method.score == 'fitted' else 'score'} {facts['gamma']:g} and above)"
    elif method.top:
        what = f"the {method.top:,} nearest{within}{', by best effort' * method.best_effort}"
    else:
        what = within.lstrip()
    if facts["self_search"]:
        return f"{counted(facts['answers'], 'pair')} among {counted(facts['graphs'], 'graph')}: {what}."
    return f"{answers} for {facts['queries_with_answers']:,} of {queries}: {what}."
