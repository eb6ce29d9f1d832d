PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,lake,docs
PINS ?= constraints.txt
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup
INSTALL := $(BIN)/python -m pip install --quiet $(addprefix --constraint ,$(PINS)) --editable
FAST := not java and not slow and not thorough and not airflow and not hadoop and not image

.PHONY: demo test test-fast test-lake test-lowest test-image test-all image check benchmark docs reference figures pins bundle java

demo: $(VENV)/installed
	$(BIN)/callweave demo --out out/demo

test: java $(VENV)/spark35
	$(PYTEST)

# These tests download and start whole clusters, so each may take longer than pyproject.toml allows.
test-all test-lake: export PYTEST_TIMEOUT = 1800

# Airflow and Kubernetes are installed apart, since Airflow pins what callweave needs too.
test-all: java test-lowest test-lake test-image .venv-servers/installed
	PATH="$$PATH:$(CURDIR)/.venv-servers/airflow/bin:$(CURDIR)/.venv-servers/kubernetes/bin" \
		$(PYTEST) -m 'thorough or airflow'

image:
	docker/build.sh

test-image: java image
	$(BIN)/pytest -m image tests/deployment/test_image.py

test-fast: $(VENV)/installed
	$(PYTEST) -m '$(FAST)'

test-lake: java
	$(BIN)/pytest -m hadoop tests/deployment

# The test tools take their newest versions. Spark 3.5 has no embedded engine, and its own command.
test-lowest: $(VENV)/installed
	$(BIN)/uv venv --quiet --clear --seed --python $(PYTHON) .venv-lowest
	echo 'pyspark>=4' | $(BIN)/uv pip compile --quiet --python $(PYTHON) --resolution lowest-direct \
		--no-deps pyproject.toml - > .venv-lowest/lowest.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest -c .venv-lowest/lowest.txt --editable '.[dev]'
	.venv-lowest/bin/pytest --numprocesses 2 --dist loadgroup -m '$(FAST)'

check: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: java
	$(INSTALL) '.[benchmark]'
	$(BIN)/python -m tests.benchmarks $(ONLY)

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict

reference: $(VENV)/installed
	$(BIN)/python -m docs.tools.reference

figures: $(VENV)/installed
	$(INSTALL) '.[figures,benchmark]'
	$(BIN)/python -m docs.tools.figures
	$(BIN)/python -m docs.tools.screenshot
	$(BIN)/python -m tests.benchmarks real confidence | $(BIN)/python -m docs.tools.charts

pins: $(VENV)/installed
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make pins' --extra dev --extra lake --extra docs \
		pyproject.toml --output-file constraints.txt

bundle: $(VENV)/installed
	$(BIN)/callweave bundle --out out/bundle --s3

java: $(VENV)/installed
	@$(BIN)/python -m tests.support.java

$(VENV)/spark35: | $(VENV)/installed
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --target $@ \
		'pyspark==3.5.*' py4j==0.10.9.7 'graphframes-py==0.11.*' setuptools

.venv-servers/installed: | $(VENV)/installed
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-servers/airflow
	$(BIN)/uv pip install --quiet --python .venv-servers/airflow 'apache-airflow>=3,<4'
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv-servers/kubernetes --channel conda-forge \
		etcd kubernetes-client kubernetes-server
	@touch $@

$(VENV)/installed: pyproject.toml $(PINS)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("callweave needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) || { echo "Install Python's venv module: sudo apt-get install -y python3-venv"; exit 1; }
	@echo "Installing callweave and its engines into $(VENV). The first time takes a few minutes."
	$(INSTALL) '.[$(EXTRAS)]'
	@touch $@
