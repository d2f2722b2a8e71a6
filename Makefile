PYTHON ?= python3
BIN := .venv/bin
# Python compiles the modules that are used, once. pip would take a minute to compile all that it installs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test benchmark

demo: .venv/.plot
	$(BIN)/dvrep demo

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

benchmark: .venv/.benchmark
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra, so that an install is repeated only when pyproject.toml changes.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
