PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check docs bench pictures fuzz

demo: .venv/.base
	$(BIN)/isomass demo

# Numba's cache misses a change in a kernel that another file calls, so tests start without one.
# Many tests start a process, which takes seconds longer if Python may not keep its bytecode.
test: .venv/.test check
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	PYTHONDONTWRITEBYTECODE= NUMBA_CACHE_DIR=$$cache NUMBA_BOUNDSCHECK=1 \
	$(BIN)/pytest -q -n 2 --dist loadgroup --no-loadscope-reorder

check: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site opens from site/index.html. A broken link or anchor fails the build.
docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: .venv/.bench
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	PYTHONDONTWRITEBYTECODE= NUMBA_CACHE_DIR=$$cache $(BIN)/python benchmarks/all_speeds.py $(ONLY)

# Ten minutes for each parser of our own. It fails if .fuzz/PARSER-findings gets a file.
fuzz: .venv/.fuzz
	for parser in $(or $(ONLY),xml legacy gmsh csv); do \
	$(BIN)/python tests/files/fuzz.py $$parser .fuzz -max_total_time=$(or $(TIME),600) || exit; done
	! find .fuzz/*-findings -type f | grep .

pictures: .venv/.test
	for script in docs/pictures/*.py; do $(BIN)/python $$script || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
