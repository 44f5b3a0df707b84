PYTHON ?= python3
BIN := .venv/bin
ARM_FOLDER ?= build/arm

.PHONY: demo test test-arm lint bench clean

demo: .venv/.has-core
	$(BIN)/schedloc demo

test: .venv/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-arm: .venv/.has-test
	tests/arm/prepare $(ARM_FOLDER) $(BIN)/python
	ARM_FOLDER=$(ARM_FOLDER) $(BIN)/pytest --capture=no tests/arm/test_wheel.py

lint: .venv/.has-test .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-test .venv/.has-bench
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
