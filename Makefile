# Everything installs into .venv, from versions and hashes locked in requirements*.txt.
PYTHON ?= python3
BIN := .venv/bin
.DEFAULT_GOAL := help
.PHONY: help run test lint test-compose fault-campaign kill-campaign fuzz bench docs lock

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile | expand -t 16

run: .venv/installed ## run 500 EV agents live on the embedded broker, to a report
	$(BIN)/gridflock run tour --speed 4 --compare-with none,observer,reflex

test: .venv/installed-dev ## run the tests
	$(BIN)/pytest -n 3 --dist worksteal -m "not compose"

lint: .venv/installed-dev ## ruff, strict mypy and the import contract
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-compose: .venv/installed-dev ## test the compose fleet and the cluster on a Docker engine
	bash deploy/test-compose.sh

fault-campaign: .venv/installed-dev ## 1,000 random fault schedules on a small fleet
	$(BIN)/python -m tests.runtime.campaign 1000

kill-campaign: .venv/installed-dev ## kill a real site's processes 200 times, and check its ledger
	$(BIN)/python -m tests.operations.kills 200

fuzz: .venv/installed-dev ## fuzz the frame and message parsers for ten minutes
	$(BIN)/python -m tests.hardware.fuzz --seconds 600

bench: .venv/installed-dev ## every benchmark, beside the peers; takes about an hour
	$(BIN)/python benchmarks/virtual.py
	$(BIN)/python benchmarks/wire.py
	$(BIN)/python benchmarks/client.py
	$(BIN)/python benchmarks/live.py
	$(BIN)/python benchmarks/loss.py
	$(BIN)/python benchmarks/dashboard.py
	$(BIN)/python benchmarks/planning.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/reflex.py
	$(BIN)/python benchmarks/bids.py

docs: .venv/installed-dev ## write the generated references and compose files again
	$(BIN)/python docs/generate.py
	$(BIN)/python deploy/generate.py

lock: ## lock the newest versions that pyproject.toml allows (needs uv)
	uv pip compile -q pyproject.toml $(LOCK) --upgrade -o requirements.txt
	uv pip compile -q pyproject.toml $(LOCK) --upgrade --extra dev -c requirements.txt -o requirements-dev.txt
LOCK := --universal --python-version 3.11 --generate-hashes --no-header --no-annotate

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --require-hashes -r requirements.txt
	$(BIN)/python -m pip install -q --no-deps -e .
	$(BIN)/python -m compileall -q gridflock
	@touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(BIN)/python -m pip install -q --require-hashes -r requirements-dev.txt
	@touch $@
