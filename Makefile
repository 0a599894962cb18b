# Every target sets up its own environment first. It needs Python 3.10 or later, and Java 17 or later.
# With Maven, it also fetches the GraphFrames jar.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
JARS := $(VENV)/share/gsum/jars
HDFS_JARS := $(VENV)/share/gsum/hdfs-jars
WEBGRAPH_JARS := $(VENV)/share/gsum/webgraph-jars
OLD_SPARK := $(VENV)/share/gsum/spark-3.5
DELTA_JARS := $(VENV)/share/gsum/delta-jars
ON_OLD_SPARK := PYTHONPATH="$(abspath $(OLD_SPARK))" SPARK_HOME="$(abspath $(OLD_SPARK))/pyspark"
GRAPHFRAMES := import pyspark, gsum_spark.engine.graph_frames as g; print(g.jar_coordinates(pyspark.__version__))
PYTEST := $(BIN)/python -m pytest
PYTEST_ON_TWO := OMP_NUM_THREADS=1 $(PYTEST) --numprocesses 2 --dist worksteal
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
DEMO := out/demo

# $(call fetch,GROUP:NAME:VERSION,FOLDER,FLAGS) copies a jar and its dependencies.
fetch = set -- $$(echo $(1) | tr : ' ') && mvn --quiet --batch-mode --file conf/jars.pom.xml dependency:copy-dependencies \
	-Djar.group=$$1 -Djar.name=$$2 -Djar.version=$$3 -DoutputDirectory="$(abspath $(2))" $(3)

.PHONY: demo test test-slow test-spark-3.5 test-cluster test-install dist lint format bench jars spark-3.5 install clean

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
	$(PYTEST_ON_TWO) -m "not slow"

test-slow: install  ## The other tests on Spark, pages in a browser, and quality on large public graphs.
	$(PYTEST_ON_TWO) -m slow

test-spark-3.5: spark-3.5 $(DELTA_JARS)/.fetched  ## The tests that use Spark on the oldest that gsum supports, and with Delta's connector.
	$(ON_OLD_SPARK) $(PYTEST_ON_TWO) -m spark
	$(ON_OLD_SPARK) DELTA_JARS="$(abspath $(DELTA_JARS))" $(PYTEST) -m spark -k delta tests/io/test_lakes.py

test-cluster: dist $(JARS)/.fetched $(HDFS_JARS)/.fetched  ## Every job on a master, two workers and HDFS, all on loopback.
	$(PYTEST) tests/cluster

test-install: dist  ## The wheel and the last commit, each installed into a new environment.
	$(PYTEST) tests/install

dist: dist/gsum-environment.tar.gz  ## The wheel, and an environment for spark-submit --archives.

dist/gsum-environment.tar.gz: $(READY) deploy/environment.py $(shell find gsum_spark -type f -not -name '*.pyc')
	rm -rf dist
	$(PIP) wheel --no-deps --wheel-dir dist .
	$(BIN)/python deploy/environment.py dist/*.whl $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: install $(WEBGRAPH_JARS)/.fetched  ## Measure, and update benchmarks/results.md and docs/performance.md. ONLY="blocks ..." names suites.
	$(PIP) install --editable '.[bench]'
	$(BIN)/python benchmarks/run.py $(ONLY) $(FLAGS)

install: $(READY)  ## Only triangles on Spark and to_graphframe need the jar, so all else goes on without it.
	@$(MAKE) --no-print-directory --silent jars || echo "The GraphFrames jar was not fetched. 'make jars' tries again."

jars: $(JARS)/.fetched

spark-3.5: $(OLD_SPARK)/.installed

$(JARS)/.fetched: $(READY) conf/jars.pom.xml gsum_spark/engine/graph_frames.py
	rm -rf $(JARS)
	$(call fetch,$$($(BIN)/python -c '$(GRAPHFRAMES)'),$(JARS),-DincludeGroupIds=io.graphframes)
	touch $@

$(OLD_SPARK)/.installed: $(JARS)/.fetched
	$(PIP) install --upgrade --target $(OLD_SPARK) 'pyspark==3.5.*'
	$(call fetch,$$(PYTHONPATH=$(OLD_SPARK) $(BIN)/python -c '$(GRAPHFRAMES)'),$(JARS),-DincludeGroupIds=io.graphframes)
	touch $@

# Hadoop's mini cluster must be of the same release as the client that Spark brings.
$(HDFS_JARS)/.fetched: $(READY) conf/jars.pom.xml
	rm -rf $(HDFS_JARS)
	version=$$(basename $(VENV)/lib/*/site-packages/pyspark/jars/hadoop-client-api-*.jar .jar | cut -d- -f4) && \
	$(call fetch,org.apache.hadoop:hadoop-client-minicluster:$$version,$(HDFS_JARS))
	touch $@

$(DELTA_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch,io.delta:delta-spark_2.12:3.3.2,$(DELTA_JARS),-DincludeGroupIds=io.delta)
	touch $@

$(WEBGRAPH_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch,it.unimi.dsi:webgraph:3.6.12,$(WEBGRAPH_JARS))
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --editable '.[dev]'
	$(BIN)/python -m compileall -q gsum_spark
	touch $@

clean:
	rm -rf $(DEMO) dist .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
