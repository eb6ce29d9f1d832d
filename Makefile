PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check benchmark java

demo: java .venv/installed
	$(BIN)/callweave demo --out out/demo

test: java .venv/installed
	$(BIN)/pytest

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: java .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	$(BIN)/python -m tests.benchmarks $(ONLY)

java:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("callweave needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	@$(PYTHON) -I lib/callweave/spark/java.py

.venv/installed: pyproject.toml
	@$(PYTHON) -m venv .venv || { echo "Install Python's venv module: sudo apt-get install -y python3-venv"; exit 1; }
	@echo "Installing callweave and Spark into .venv. The first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@
