PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs benchmark

demo: .venv/.core
	$(BIN)/omicsmed demo --out omicsmed-demo --force

test: .venv/.extras
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/.extras
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow

lint: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/.extras
	$(BIN)/mkdocs build --strict

benchmark: .venv/.core
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.extras: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dask,dev]'
	touch $@ .venv/.core
