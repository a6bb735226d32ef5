PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
VERSION := $(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' omicsmed/__init__.py)
IMAGE ?= omicsmed:$(VERSION)
ENGINE ?= $(shell docker info >/dev/null 2>&1 && echo docker || echo podman)

.PHONY: demo test test-slow image test-image lint docs benchmark

demo: $(VENV)/.core
	$(BIN)/omicsmed demo --out omicsmed-demo --force

test: $(VENV)/.extras
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow and not image"

test-slow: $(VENV)/.extras
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow

# BASE replaces the Dockerfile's base image, and BUILD_OPTIONS go to the engine's `build`.
image:
	$(PYTHON) docker/build.py $(ENGINE) --tag=$(IMAGE) $(if $(BASE),--build-arg=BASE=$(BASE)) $(BUILD_OPTIONS)

# POSTGRES_IMAGE replaces the one in compose.yaml. WRAPPER is a command to run the tests under.
test-image: image $(VENV)/.extras
	OMICSMED_TEST_ENGINE=$(ENGINE) OMICSMED_TEST_IMAGE=$(IMAGE) \
	OMICSMED_TEST_POSTGRES_IMAGE=$(POSTGRES_IMAGE) \
	$(WRAPPER) $(BIN)/python -m pytest -n 2 --dist loadfile tests/image

lint: $(VENV)/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.extras
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.core
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.extras: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dask,dev]'
	touch $@ $(VENV)/.core
