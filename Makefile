PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,lake,docs
PINS ?= constraints.txt
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup
INSTALL := $(BIN)/python -m pip install --quiet $(addprefix --constraint ,$(PINS)) --editable
FAST := not java and not slow and not thorough and not airflow and not hadoop

.PHONY: demo test test-fast test-lake test-lowest check benchmark docs reference figures pins bundle java

demo: $(VENV)/installed
	$(BIN)/callweave demo --out out/demo

test: java
	$(PYTEST)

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
	$(INSTALL) '.[figures]'
	$(BIN)/python -m docs.tools.figures

pins: $(VENV)/installed
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make pins' --extra dev --extra lake --extra docs \
		pyproject.toml --output-file constraints.txt

bundle: $(VENV)/installed
	$(BIN)/callweave bundle --out out/bundle --s3

java: $(VENV)/installed
	@$(BIN)/python -m tests.support.java

$(VENV)/installed: pyproject.toml $(PINS)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("callweave needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) || { echo "Install Python's venv module: sudo apt-get install -y python3-venv"; exit 1; }
	@echo "Installing callweave and its engines into $(VENV). The first time takes a few minutes."
	$(INSTALL) '.[$(EXTRAS)]'
	@touch $@
