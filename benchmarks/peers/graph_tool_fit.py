"""graph-tool's degree-corrected fit on one thread. Runs in a Python that has it: EDGES.npy DIRECTED NESTED."""

import json
import sys
import time

import graph_tool
import numpy as np
from graph_tool.inference import minimize_blockmodel_dl, minimize_nested_blockmodel_dl

if __name__ == "__main__":
    graph_tool.openmp_set_num_threads(1)
    graph_tool.seed_rng(1)
    np.random.seed(1)
    graph = graph_tool.Graph(directed=sys.argv[2] == "True")
    graph.add_edge_list(np.load(sys.argv[1]))
    nested, started = sys.argv[3] == "True", time.perf_counter()
    state = (minimize_nested_blockmodel_dl if nested else minimize_blockmodel_dl)(graph)
    seconds = time.perf_counter() - started
    levels = state.get_levels() if nested else [state]
    found = {"nats": state.entropy(), "labels": levels[0].get_blocks().a.tolist(), "seconds": seconds}
    found["levels"] = [count for level in levels if (count := int(level.get_nonempty_B())) > 1]
    json.dump(found | {"version": graph_tool.__version__.split()[0]}, sys.stdout)
