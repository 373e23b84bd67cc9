PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-lowest lint check-unit benchmarks

demo: .venv/installed
	$(BIN)/gridrisk demo $(ARGS)

test: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

# Each dependency at the lowest version that pyproject.toml allows, in an environment of its own.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	sed -nE 's/.*"([A-Za-z-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv/lowest/pins
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins --editable '.[test]'
	NUMBA_CACHE_DIR=.venv/lowest/numba .venv/lowest/bin/pytest --numprocesses 2 --dist loadfile $(ARGS)

# verify wants the command to exist, and exits 0 on a line that it ignores. The threshold is in tenths.
check-unit:
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT \
	&& sed 's|=/opt/gridrisk/bin/gridrisk|=/bin/true|' config/gridrisk.service > "$$folder/gridrisk.service" \
	&& said=$$(systemd-analyze verify "$$folder/gridrisk.service" 2>&1) && test -z "$$said" \
	|| { echo "$$said"; exit 1; }
	systemd-analyze security --offline=true --threshold=35 config/gridrisk.service > /dev/null
	grep -qx ProtectHome=tmpfs config/gridrisk.service
	grep -qx Environment=HOME=/var/lib/gridrisk config/gridrisk.service

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$*]'
	touch $@
