"""graph-tool's degree-corrected fit on one thread. Runs in the Python that has graph-tool: EDGES.npy DIRECTED."""

import json
import sys
import time

import graph_tool
import numpy as np
from graph_tool.inference import minimize_blockmodel_dl

if __name__ == "__main__":
    graph_tool.openmp_set_num_threads(1)
    graph_tool.seed_rng(1)
    np.random.seed(1)
    graph = graph_tool.Graph(directed=sys.argv[2] == "True")
    graph.add_edge_list(np.load(sys.argv[1]))
    started = time.perf_counter()
    state = minimize_blockmodel_dl(graph)
    seconds = time.perf_counter() - started
    found = {"nats": state.entropy(), "labels": state.get_blocks().a.tolist(), "seconds": seconds}
    json.dump(found | {"version": graph_tool.__version__.split()[0]}, sys.stdout)
