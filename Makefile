PYTHON ?= python3
BIN := .venv/bin
GENERATED := services
BASELINE := protos/baseline.binpb
PROTOC = $(BIN)/python -m grpc_tools.protoc -Iprotos
LOCK = $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --generate-hashes \
	--no-annotate --custom-compile-command "make lock" $(UPGRADE)

.PHONY: install demo test test-slow bench lint protos stubs baseline lock

# .venv, with the gridcarve command and all that the tests need.
install: .venv/dev.installed

# Start the services, plan the example through gRPC into out/, and stop them.
demo: .venv/run.installed
	$(BIN)/python examples/demo.py

# The tests start many processes, and each would otherwise compile the sources again.
test test-slow: export PYTHONDONTWRITEBYTECODE =
# The tests fill the cores by themselves.
test test-slow: export OPENBLAS_NUM_THREADS = 1

test: install
	$(BIN)/pytest -n auto -m "not slow"

# The audits of whole years, the installs, the report in a browser, and the whole stack under faults.
test-slow: install
	$(BIN)/pytest -n auto -m slow

bench: install
	$(BIN)/python -m benchmarks.sizing
	$(BIN)/python -m benchmarks.workers
	$(BIN)/python -m benchmarks.gateway
	$(BIN)/python -m benchmarks.allocation
	$(BIN)/python -m benchmarks.phases
	$(BIN)/python -m benchmarks.outages
	$(BIN)/python -m benchmarks.tariffs
	$(BIN)/python -m benchmarks.reliability

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/buf breaking protos --against $(BASELINE)
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(MAKE) --silent stubs GENERATED="$$fresh" && \
		diff -r -x __pycache__ -x __init__.py "$$fresh/gridcarve/v1" services/gridcarve/v1

# The remaining targets rewrite committed files, and need `make install` first.
protos: stubs
	$(BIN)/python docs/make_keys.py

stubs:
	$(PROTOC) --python_out="$(GENERATED)" --mypy_out=quiet:"$(GENERATED)" \
		--plugin=protoc-gen-mypy=$(BIN)/protoc-gen-mypy protos/gridcarve/v1/*.proto
	$(PROTOC) --grpc_python_out="$(GENERATED)" --mypy_grpc_out=quiet:"$(GENERATED)" \
		--plugin=protoc-gen-mypy_grpc=$(BIN)/protoc-gen-mypy_grpc protos/gridcarve/v1/service.proto

# At a release: from now on, `make lint` refuses any change that breaks the protos as they stand.
baseline:
	$(BIN)/buf build protos --exclude-source-info --output $(BASELINE)

# After a change to the dependencies. `make lock UPGRADE=--upgrade` moves every pin to its newest release.
lock:
	$(LOCK) requirements/dev.in --extra gurobi --output-file requirements/dev.txt
	$(LOCK) --constraints requirements/dev.txt --output-file requirements/run.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridcarve needs Python 3.11: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/%.installed: requirements/%.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-deps --require-hashes --requirement $<
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
