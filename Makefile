PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint configs

demo: .venv/.demo
	$(BIN)/rtripple demo

# Compile once first, or every process that the tests start would do it at the same time.
# The third worker uses the cores while tests of real time wait.
test: .venv/.dev
	$(BIN)/python -m compileall -q rtripple sim
	$(BIN)/python -c 'from rtripple.detect.chain import compiled_chain; compiled_chain()'
	$(BIN)/pytest -q -n 3 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 rtripple/system.py

configs: .venv/.demo
	$(BIN)/python -m rtripple.templates.examples configs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[report]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/.demo
