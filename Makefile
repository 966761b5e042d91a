PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow lint types

demo: .venv/installed-demo
	$(BIN)/estimesh build examples/tclab/tclab.toml --number q31 -o build/tclab
	$(BIN)/python examples/tclab/replay.py build/tclab

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(PYTEST) -m slow

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) types

# mypy cannot follow the folder mapping of pyproject.toml, so it reads a copy laid out as installed.
types:
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -R api "$$tree/estimesh" && \
	cp -R codegen design examples firmware harness runtime_c templates "$$tree/estimesh" && \
	cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --strict --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p estimesh

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The demo needs a C compiler, and installs one only where the machine has none.
.venv/installed-demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$$(command -v cc >/dev/null || echo '[compiler]')"
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
