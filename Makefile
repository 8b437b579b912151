PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

OLDEST := .venv/oldest-numba
TRACERS := .venv-tracers
DRJIT_LIBLLVM_PATH ?= $(CURDIR)/$(TRACERS)/llvm/lib/libLLVM-19.so

.PHONY: run test test-slow test-bounds test-oldest-numba test-tracers test-site lint docs studies bench timings weights

# A first answer as soon as the solver has compiled, then the one-bit half of the README's table.
run: $(READY)
	$(BIN)/python examples/solve_batch.py
	$(BIN)/python evaluate.py 'study.levels=[2]'

# One thread a worker: the tests are small, and spinning threads would fight over the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

# The slowest few, among them those of torch's compiler, which needs one for C++.
test-slow: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# The kernels' tests with every index checked. That code is cached apart from the usual.
test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal tests/kernels --ignore tests/kernels/test_compiling.py

# The kernels' tests on the oldest Numba that pyproject.toml allows, which is put in front of the usual one.
test-oldest-numba: $(READY) $(OLDEST)/numba
	PYTHONPATH=$(CURDIR)/$(OLDEST) OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal tests/kernels

# Against Sionna RT and DeepMIMO themselves. They get their own environment, since DeepMIMO holds NumPy back.
test-tracers: $(TRACERS)/.installed | $(DRJIT_LIBLLVM_PATH)
	DRJIT_LIBLLVM_PATH=$(DRJIT_LIBLLVM_PATH) $(TRACERS)/bin/python -m pytest -q -m tracers tests/data/test_ray_tracers.py tests/data/test_traced_physics.py

# The built manual in a browser. It needs Chromium on the PATH.
test-site: docs
	$(BIN)/python -m pip install --quiet playwright
	$(BIN)/python -m pytest -q -m site tests/manual/test_site.py

# The manual, as site/index.html. The commands are on the PATH, since the reference shows their --help.
docs: .venv/.installed-docs docs/gallery/.current
	$(BIN)/irs-solve --compile
	rm -rf site docs/reference outputs/doctrees
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build --fail-on-warning --quiet --doctree-dir outputs/doctrees docs site

# The gallery runs an example again when its file changes. This does so for all when anything that they use does.
docs/gallery/.current: $(shell find irs_torch -name '*.py' -o -name '*.json') examples/baseline.py examples/figures.py
	rm -rf docs/gallery
	mkdir docs/gallery
	touch $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

studies: $(READY)
	$(BIN)/python evaluate.py --multirun 'study=glob(*)'

bench: $(READY)
	$(BIN)/python -m benchmarks

# Every time and ratio of times that the manual states, in one run. Leave the machine idle.
timings: $(READY)
	$(BIN)/irs-solve --compile
	$(BIN)/python evaluate.py study=timing resume=false
	$(BIN)/python -m benchmarks race workloads small waiting networks growth surfaces startup memory gradients certificates

weights: $(READY)
	$(BIN)/python train.py --multirun +experiment=shipped layer.levels=2,8
	$(BIN)/python train.py +experiment=shipped gradient=backpropagation trainer.max_steps=3200 hydra.run.dir=outputs/shipped/start
	$(BIN)/python train.py --multirun +experiment=shipped layer.levels=4 initial=outputs/shipped/start/weights.json \
		learning_rate=0.005 trainer.max_steps=800 validate_every=200
	$(BIN)/python train.py --multirun +experiment=shipped_sum_rate layer.levels=2,4,8
	for run in outputs/shipped/*levels-?; do cp $$run/weights.json irs_torch/_unrolling/pretrained/$${run##*/}.json; done

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

.venv/.installed-docs: $(READY)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[docs]'
	touch $@

$(OLDEST)/numba: pyproject.toml | $(READY)
	rm -rf $(OLDEST)
	$(BIN)/python -m pip install --quiet --target $(OLDEST) "numba==$$(sed -n 's/.*"numba>=\([0-9.]*\).*/\1/p' pyproject.toml)"

$(TRACERS)/.installed: pyproject.toml constraints.txt
	test -x $(TRACERS)/bin/python || $(PYTHON) -m venv $(TRACERS)
	$(TRACERS)/bin/python -m pip install --quiet -c constraints.txt -e '.[tracers]' pytest hypothesis
	touch $@

# On the CPU Sionna needs LLVM 19. Set DRJIT_LIBLLVM_PATH to use your own.
$(CURDIR)/$(TRACERS)/llvm/lib/libLLVM-19.so:
	micromamba create --yes --quiet --prefix $(CURDIR)/$(TRACERS)/llvm --channel conda-forge libllvm19
