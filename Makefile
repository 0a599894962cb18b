# Every target sets up its own environment first. It needs Python 3.10 or later, and Java 17 or later.
# With Maven, it also fetches the GraphFrames jar. The tests on S3 need micromamba too.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
JARS := $(VENV)/share/gsum/jars
HDFS_JARS := $(VENV)/share/gsum/hdfs-jars
WEBGRAPH_JARS := $(VENV)/share/gsum/webgraph-jars
OLD_SPARK := $(VENV)/share/gsum/spark-3.5
LAKE_JARS := $(VENV)/share/gsum/lake-jars
S3_JARS := $(VENV)/share/gsum/s3-jars
CONNECT_JARS := $(VENV)/share/gsum/connect-jars
SEAWEEDFS := $(VENV)/share/gsum/seaweedfs
OLD_JAVA := $(VENV)/share/gsum/java-8
ON_OLD_SPARK := PYTHONPATH="$(abspath $(OLD_SPARK))" SPARK_HOME="$(abspath $(OLD_SPARK))/pyspark"
GRAPHFRAMES := import pyspark, gsum_spark.engine.graph_frames as g; print(g.jar_coordinates(pyspark.__version__))
PYTEST := $(BIN)/python -m pytest
PYTEST_ON_TWO := OMP_NUM_THREADS=1 $(PYTEST) --numprocesses 2 --dist worksteal
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
DEMO := out/demo

# $(call fetch,GROUP:NAME:VERSION,FOLDER,FLAGS) copies a jar and its dependencies.
fetch = set -- $$(echo $(1) | tr : ' ') && mvn --quiet --batch-mode --file conf/jars.pom.xml dependency:copy-dependencies \
	-Djar.group=$$1 -Djar.name=$$2 -Djar.version=$$3 -DoutputDirectory="$(abspath $(2))" $(3)
# $(call fetch_alone,GROUP:NAME:VERSION ...,FOLDER) copies jars without their dependencies.
fetch_alone = for jar in $(1); do mvn --quiet --batch-mode dependency:copy -Dartifact=$$jar -DoutputDirectory="$(abspath $(2))" || exit; done
from_conda_forge = rm -rf $(@D) && micromamba create --quiet --yes --prefix "$(abspath $(@D))" --channel conda-forge $(1) && touch $@

.PHONY: demo test test-slow test-connect test-stores test-spark-3.5 test-cluster test-install servers kernels dist lint format bench jars spark-3.5 install clean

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

# The longest tests run here only without caches. With caches, they run on classic Spark.
test-connect: install $(SEAWEEDFS)/.fetched  ## The contract and every command through a Spark Connect server.
	$(PYTEST_ON_TWO) --connect -m connect -k 'not (cached and (ksummary or regularity or groups or timeline))'

test-stores: servers  ## An S3 server: without Spark, with the newest, and with Spark 3.5 and S3A on Java 8.
	$(PYTEST_ON_TWO) tests/stores
	$(ON_OLD_SPARK) JAVA_HOME="$(abspath $(OLD_JAVA))" $(PYTEST_ON_TWO) --s3a -m spark tests/stores

test-spark-3.5: servers  ## The tests that use Spark on the oldest that gsum supports, with Delta and Iceberg, and through Connect.
	$(ON_OLD_SPARK) $(PYTEST_ON_TWO) -m spark
	$(ON_OLD_SPARK) $(PYTEST_ON_TWO) --lakes -m spark -k 'delta or iceberg' tests/io/test_lakes.py tests/io/test_catalog.py
	$(ON_OLD_SPARK) $(PYTEST) --connect -m spark tests/engine/test_pieces.py "tests/connect/test_commands.py::test_a_server_gives_the_same[summarize]"

test-cluster: dist $(JARS)/.fetched $(HDFS_JARS)/.fetched  ## Every job on a master, two workers and HDFS, all on loopback.
	$(PYTEST) tests/cluster

test-install: dist  ## The wheel and the last commit, each installed into a new environment.
	$(PYTEST) tests/install

dist: dist/gsum-environment.tar.gz  ## The wheel, the same without pyspark, and an environment for spark-submit --archives. EXTRAS="chem ..." adds those.

kernels: $(READY)  ## Compile all kernels into the package.
	$(BIN)/gsum compile

dist/gsum-environment.tar.gz: $(READY) $(wildcard deploy/*.py) $(shell find gsum_spark -type f -not -name '*.pyc' -not -path '*/precompiled/*')
	rm -rf dist
	$(MAKE) kernels
	$(PIP) wheel --no-deps --wheel-dir dist .
	$(BIN)/python deploy/without_spark.py dist/*.whl dist/without-spark
	$(BIN)/python deploy/environment.py dist/without-spark/*.whl $@ $(EXTRAS)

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

install: $(READY)  ## Only GraphFrames themselves need the jar, so all else goes on without it.
	@$(MAKE) --no-print-directory --silent jars || echo "The GraphFrames jar was not fetched. 'make jars' tries again."

jars: $(JARS)/.fetched

spark-3.5: $(OLD_SPARK)/.installed

servers: spark-3.5 $(addsuffix /.fetched,$(LAKE_JARS) $(S3_JARS) $(CONNECT_JARS) $(SEAWEEDFS) $(OLD_JAVA))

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

$(LAKE_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch_alone,io.delta:delta-spark_2.12:3.3.2 io.delta:delta-storage:3.3.2 \
		org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.12.0,$(LAKE_JARS))
	touch $@

$(S3_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch_alone,org.apache.hadoop:hadoop-aws:3.3.4 org.apache.spark:spark-hadoop-cloud_2.12:3.5.10 \
		$(foreach part,s3 core dynamodb,com.amazonaws:aws-java-sdk-$(part):1.12.262),$(S3_JARS))
	touch $@

$(CONNECT_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch_alone,org.apache.spark:spark-connect_2.12:3.5.7,$(CONNECT_JARS))
	touch $@

$(SEAWEEDFS)/.fetched: | $(READY)
	$(call from_conda_forge,seaweedfs)

$(OLD_JAVA)/.fetched: | $(READY)
	$(call from_conda_forge,openjdk=8)

$(WEBGRAPH_JARS)/.fetched: conf/jars.pom.xml | $(READY)
	$(call fetch,it.unimi.dsi:webgraph:3.6.12,$(WEBGRAPH_JARS))
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --editable '.[dev]'
	$(BIN)/python -m compileall -q gsum_spark
	touch $@

clean:
	rm -rf $(DEMO) dist gsum_spark/precompiled .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
