# Every target sets up its own environment first. It needs Python 3.10 or later, and Java 17 or later.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
DEMO := out/demo

.PHONY: demo test lint format bench install clean

demo: $(READY)  ## Summarize GRAPH=file, or a generated graph, on local Spark. FLAGS="..." adds flags.
ifndef GRAPH
	$(BIN)/gsum generate planted --nodes 20000 --edges 300000 --blocks 12 --unevenness 6 \
		--out $(DEMO)/planted.parquet --overwrite
	$(BIN)/gsum summarize $(DEMO)/planted.parquet --out $(DEMO)/summary --overwrite --master 'local[*]' \
		--shard-edges 160000 --sample-edges 60000 $(FLAGS)
else
	$(BIN)/gsum summarize "$$GRAPH" --out $(DEMO)/summary --overwrite --master 'local[*]' $(FLAGS)
endif

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(READY)  ## Blocks beside graph-tool, on GRAPHS="a.tsv b.tsv" or on generated graphs; then how methods scale.
	$(BIN)/python benchmarks/blocks.py $(GRAPHS)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/lossless.py growth

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

clean:
	rm -rf $(DEMO) .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
