PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

LOWEST = $(shell sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml)
QUICK = tests/cli tests/config tests/geometry tests/report tests/sweep/test_scan.py tests/test_compile_cache.py

.PHONY: focus3 lens-on-glass install test test-lowest lint bench gallery

focus3: install
	$(BIN)/metadesign optimize configs/focus3.yaml

lens-on-glass: install
	$(BIN)/metadesign optimize configs/lens-on-glass.yaml

install: $(VENV)/.base

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# The quick tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet --editable '.[test]' $(LOWEST)
	$(VENV)-lowest/bin/python -m pytest -n auto --maxprocesses 4 $(QUICK)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/first_answer.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/gratings.py
	$(BIN)/python benchmarks/sections.py
	$(BIN)/python benchmarks/pillars.py
	$(BIN)/python benchmarks/cells.py
	$(BIN)/python benchmarks/inputs.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/figures.py
	$(BIN)/python benchmarks/conservation.py 0 300
	$(BIN)/python benchmarks/conservation.py 0 140 1e-4 section

gallery: $(VENV)/.test
	$(BIN)/python benchmarks/gallery.py

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
