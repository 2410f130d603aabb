PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo test lint kernel clean reference

demo: kernel
	$(BIN)/reactag run pipelines/books.yaml

test: lint
	$(BIN)/pytest -n auto

lint: kernel
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: kernel
	$(BIN)/python -m reactag.config.reference

kernel: $(VENV)/installed
	$(BIN)/python setup.py --quiet build_ext --inplace
	$(BIN)/python -m compileall -q reactag

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

clean:
	rm -rf build dist out *.egg-info reactag/kernel/*.so
