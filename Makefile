PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo gallery test lint

demo: .venv/installed
	$(BIN)/lcsoc example moving-masses --plot moving-masses.png

gallery: .venv/installed
	$(BIN)/python docs/gallery/make.py

test: .venv/installed
	$(BIN)/python -m pytest -q

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
