# Every target sets up its own environment first. It needs Python 3.10 or later, and Java 17 or later.
# With Maven, it also fetches the GraphFrames jar.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
JARS := $(VENV)/share/gsum/jars
COORDINATES := import pyspark, gsum_spark.execution.graph_frames as g; print(g.jar_coordinates(pyspark.__version__))
DEMO := out/demo

.PHONY: demo test lint format bench jars install clean

demo: install  ## Summarize GRAPH=file, or a generated graph, on local Spark. FLAGS="..." adds flags.
ifndef GRAPH
	$(BIN)/gsum generate planted --nodes 20000 --edges 300000 --blocks 12 --unevenness 6 \
		--out $(DEMO)/planted.parquet --overwrite
	$(BIN)/gsum summarize $(DEMO)/planted.parquet --out $(DEMO)/summary --overwrite --master 'local[*]' \
		--shard-edges 160000 --sample-edges 60000 $(FLAGS)
else
	$(BIN)/gsum summarize "$$GRAPH" --out $(DEMO)/summary --overwrite --master 'local[*]' $(FLAGS)
endif

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: install  ## Blocks beside graph-tool, on GRAPHS="a.tsv b.tsv" or on generated graphs; then how methods scale.
	$(BIN)/python benchmarks/blocks.py $(GRAPHS)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/previous.py $(GRAPHS)
	$(BIN)/python benchmarks/lossless.py growth
	$(BIN)/python benchmarks/ksummary.py $(GRAPHS)
	$(BIN)/python benchmarks/regularity.py clusters
	$(BIN)/python benchmarks/spectral.py clusters blocks
	$(BIN)/python benchmarks/edit_search.py large
	$(BIN)/python benchmarks/edit_search.py many

install: $(READY)  ## Only triangles on Spark and to_graphframe need the jar, so all else goes on without it.
	@$(MAKE) --no-print-directory --silent jars || echo "The GraphFrames jar was not fetched. 'make jars' tries again."

jars: $(JARS)/.fetched

$(JARS)/.fetched: $(READY) conf/graphframes.pom.xml gsum_spark/execution/graph_frames.py
	rm -rf $(JARS)
	set -- $$($(BIN)/python -c '$(COORDINATES)' | tr : ' ') && \
	mvn --quiet --batch-mode --file conf/graphframes.pom.xml dependency:copy-dependencies \
		-Djar.group=$$1 -Djar.name=$$2 -Djar.version=$$3 -DincludeGroupIds=$$1 -DoutputDirectory="$(abspath $(JARS))"
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

clean:
	rm -rf $(DEMO) .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
