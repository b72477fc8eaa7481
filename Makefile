PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable

.PHONY: demo test lint home-assistant micropython virtual32 bench-board firmware survey scoreboard accuracy faults link-statistics host-speed clean

demo: .venv/.base  ## emulate the paper's 400 motes and write a report page
	$(BIN)/slatnet emulate paper --out out/demo

test: .venv/.test .venv/.micropython
	@$(MAKE) --no-print-directory virtual32 || echo "so the tests on the 32-bit board will be skipped"
	$(BIN)/pytest -n auto --dist worksteal $(TESTS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy host tools
	$(BIN)/python tools/typecheck_firmware.py

HOME_ASSISTANT ?= .venv/home-assistant

home-assistant: .venv/.test $(HOME_ASSISTANT)/bin/hass  ## the monitor against a real Home Assistant core
	SLATNET_HOME_ASSISTANT="$(abspath $(HOME_ASSISTANT))/bin/python" $(BIN)/pytest tests/monitor/test_home_assistant.py

micropython: .venv/.micropython  ## the real interpreter, for virtual boards and benchmarks

virtual32: .venv/virtual32/micropython.elf  ## an nRF52840's MicroPython, for an emulated Cortex-M4

bench-board: .venv/.fast virtual32  ## what a whole slot costs there
	$(BIN)/python -m slatnet._bench.board $(BENCH)

firmware: .venv/.base  ## a bundle for each architecture, for `mpremote mip install`
	$(BIN)/python -m slatnet._boards.bundle build/firmware

survey: .venv/.fast  ## the table of real sites in docs/survey.md
	$(BIN)/python tools/survey.py

FOLDER ?= ../shared/recordings

scoreboard: .venv/.fast  ## slat beside the plain methods, on recordings and scenes; see docs/scoreboard.md
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python tools/scoreboard "$(FOLDER)" $(OPTIONS)

accuracy: .venv/.fast  ## the table of errors in docs/accuracy.md
	$(BIN)/python tools/accuracy.py

faults: .venv/.fast  ## the table of faults in docs/network.md
	$(BIN)/python tools/faults.py

link-statistics: .venv/.base  ## real links beside emulated ones, as in docs/scenarios.md
	$(BIN)/python tools/link_statistics.py ../shared/recordings

host-speed: .venv/.fast  ## `slatnet emulate paper` beside the first release
	$(BIN)/python tools/host_speed.py

clean:
	rm -rf .venv .stubs build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "slatnet needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# conda-forge's build if micromamba can fetch it, and failing that a third party's wheel.
.venv/.micropython: | .venv/.base
	command -v micromamba >/dev/null && micromamba create --quiet --yes --prefix "$(CURDIR)/.venv/micropython" \
		--override-channels --channel conda-forge 'micropython>=1.28' || $(INSTALL) '.[virtual]'
	@touch $@

# It needs a newer Python than slatnet does.
$(HOME_ASSISTANT)/bin/hass: | $(BIN)/pip
	micromamba create --quiet --yes --prefix "$(abspath $(HOME_ASSISTANT))" --override-channels --channel conda-forge python=3.14 pip
	$(HOME_ASSISTANT)/bin/pip install --quiet --no-compile homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0

.venv/virtual32/micropython.elf: $(wildcard tools/virtual32/*) | $(BIN)/pip
	@tools/virtual32/build.sh $(@D)

# The stem names an extra in pyproject.toml, and INCLUDES_stem the extras that it brings with it.
INCLUDES_test := fast
INCLUDES_lint := test fast

# pip would compile every package's own tests too, on one core.
.venv/.%: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.$(filter-out [base],[$*])'
	@$(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib host shared firmware || true
	@touch $(addprefix .venv/.,$* $(INCLUDES_$*) base)
