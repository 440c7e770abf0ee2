PYTHON ?= python3
VENV ?= .venv
# Further requirements for pip, such as numpy==2.1.
PINS ?=
BIN := $(VENV)/bin

.PHONY: demo gallery test lint install

demo: $(VENV)/installed
	$(BIN)/lcsoc example moving-masses --plot moving-masses.png

gallery: $(VENV)/installed
	$(BIN)/python docs/gallery/make.py

test: $(VENV)/installed
	$(BIN)/python -m pytest -q

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]" $(PINS)
	touch $@
