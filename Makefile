PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,lake
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup

.PHONY: demo test test-fast test-lake check benchmark docs bundle java

demo: $(VENV)/installed
	$(BIN)/callweave demo --out out/demo

test: java
	$(PYTEST)

test-fast: $(VENV)/installed
	$(PYTEST) -m 'not java and not slow and not thorough and not airflow'

test-lake: java
	$(BIN)/pytest -m hadoop tests/deployment

check: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: java
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	$(BIN)/python -m tests.benchmarks $(ONLY)

docs: $(VENV)/installed
	$(BIN)/python -m tests.support.reference

bundle: $(VENV)/installed
	$(BIN)/callweave bundle --out out/bundle --s3

java: $(VENV)/installed
	@$(BIN)/python -m tests.support.java

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("callweave needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) || { echo "Install Python's venv module: sudo apt-get install -y python3-venv"; exit 1; }
	@echo "Installing callweave and its engines into $(VENV). The first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	@touch $@
