# Every target sets up what it needs, from the versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL = -m pip install --quiet --disable-pip-version-check

.PHONY: help demo docs test lint test-long test-commands test-docs test-package test-rllib test-agilerl test-recipes check benchmarks reference

help:
	@echo "make demo          train an agent and score it against the optimum"
	@echo "make docs          build the site of the docs, in build/docs"
	@echo "make test          run the quick tests"
	@echo "make lint          run ruff and mypy"
	@echo "make test-long     run the slow tests: training, workers, the docs' Python, the browser"
	@echo "make test-commands run the shell commands of the docs, scaled down"
	@echo "make test-docs     build and check the site, and run the tutorial's notebook"
	@echo "make test-package  install a wheel, an sdist and a git URL, and try the oldest Gymnasium"
	@echo "make test-rllib    run the RLlib, Tianshou and BenchMARL examples in an environment of their own"
	@echo "make test-agilerl  run the AgileRL example in an environment of its own"
	@echo "make test-recipes  run the JAX env and the recipes for other libraries in an environment of their own"
	@echo "make check         all of the tests and checks above"
	@echo "make benchmarks    measure speed and memory"
	@echo "make reference     train the standard learners, and make the docs' leaderboards again"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".[train]"
	@touch $@

$(VENV)/.dev: $(VENV)/.demo
	$(BIN)/python $(INSTALL) -c constraints.txt -e ".[train,render,data,dataset,fleet,ray,docs,dev]"
	@touch $@

demo: $(VENV)/.demo
	rm -rf runs/demo
	$(BIN)/rabs train --steps 1000000 --time-limit-s 80 --out runs/demo
	$(BIN)/rabs benchmark --policy runs/demo --policy online-dp --policy price \
		--policy greedy --policy stay --policy random --figure runs/demo/scores.png

# It starts afresh, because Sphinx checks the links of only those pages that it writes again.
docs: $(VENV)/.dev
	rm -rf build/docs build/doctrees docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs/tools -d build/doctrees . build/docs
	$(BIN)/rabs play --out build/docs/play.html --no-open
	@echo "The site begins at build/docs/index.html."

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --dist loadfile -m "not slow" $(ARGS)

# Files go out in the order of their names. By default, those with a few long tests would go last.
test-long: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --dist loadfile --no-loadscope-reorder -m slow $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy rabs_gym examples benchmarks reference docs/tools

test-commands: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto tests/commands/test_commands.py $(ARGS)

test-docs: docs
	$(BIN)/python -m pytest -q -n auto --dist loadfile tests/test_website.py tests/test_tutorial.py $(ARGS)

test-package: $(VENV)/.dev
	$(BIN)/python -m pytest -q tests/test_package.py

# RLlib pins its own Gymnasium, Tianshou an older pandas, and BenchMARL an older TorchRL.
$(VENV)-rllib/.ready: pyproject.toml setup.py constraints-rllib.txt
	$(PYTHON) -m venv $(VENV)-rllib
	$(VENV)-rllib/bin/python $(INSTALL) -c constraints-rllib.txt -e ".[fleet]" "ray[rllib]" tianshou benchmarl torch pytest
	@touch $@

test-rllib: $(VENV)-rllib/.ready
	$(VENV)-rllib/bin/python -m pytest -q $(patsubst %,tests/examples/test_%.py,rllib tianshou benchmarl)

# AgileRL pins its own tensordict. Most of what it brings is never imported, so none is compiled.
$(VENV)-agilerl/.ready: pyproject.toml setup.py constraints-agilerl.txt
	$(PYTHON) -m venv $(VENV)-agilerl
	$(VENV)-agilerl/bin/python $(INSTALL) --no-compile -c constraints-agilerl.txt -e ".[fleet]" agilerl peft transformers pytest
	@touch $@

test-agilerl: $(VENV)-agilerl/.ready
	$(VENV)-agilerl/bin/python -m pytest -q tests/examples/test_agilerl.py

# gymnax needs an older Gymnasium. Most of what it brings is never imported, so none is compiled.
$(VENV)-recipes/.ready: pyproject.toml setup.py constraints-recipes.txt
	$(PYTHON) -m venv $(VENV)-recipes
	$(VENV)-recipes/bin/python $(INSTALL) --no-compile -c constraints-recipes.txt -e ".[jax]" pytest
	@touch $@

test-recipes: $(VENV)-recipes/.ready
	$(VENV)-recipes/bin/python -m pytest -q tests/recipes $(ARGS)

check: lint test test-long test-commands test-docs test-package test-rllib test-agilerl test-recipes

reference: $(VENV)/.dev
	$(BIN)/python -m reference run $(ARGS)

# The rivals bring their own pygame and protobuf.
$(VENV)-bench/.ready: pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/python $(INSTALL) -c constraints.txt -e ".[train,data]"
	$(VENV)-bench/bin/python $(INSTALL) ortools==9.15.6755 mobile-env==2.1.0 routepricer==1.0.0
	@touch $@

benchmarks: $(VENV)-bench/.ready $(VENV)-recipes/.ready
	for each in oracle fleet envs loading first_run; do $(VENV)-bench/bin/python benchmarks/$$each.py || exit; done
	$(VENV)-recipes/bin/python benchmarks/envs.py jitted
