# The active environment if it has DOLFINx; otherwise .venv, which `make setup` builds from wheels.
ACTIVE := $(shell python3 -c "import importlib.util as u, sys; u.find_spec('dolfinx') and print(sys.executable)" 2>/dev/null)
PYTHON := $(or $(ACTIVE),$(CURDIR)/.venv/bin/python)
export PATH := $(dir $(PYTHON)):$(PATH)

.PHONY: setup demo test test-long lint

setup:
	@bash scripts/setup.sh "$(PYTHON)"

demo: setup
	"$(PYTHON)" -m sgp_dolfinx run sgp_dolfinx/case/template.toml --out results/demo --overwrite

test: setup
	"$(PYTHON)" -m pytest -n 2

test-long: setup
	"$(PYTHON)" -m pytest -m long

lint: setup
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .
	"$(PYTHON)" -m mypy
	"$(dir $(PYTHON))lint-imports" --no-cache
