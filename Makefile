CARGO := scripts/cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
PODTABLE := $(TARGET)/debug/podtable
IMAGE ?= localhost/podtable:0.1.0
BENCHES ?= $(basename $(notdir $(wildcard e2e/benches/*)))
SCRIPTS := .ci/run $(wildcard scripts/*) e2e/run e2e/outside e2e/simulation/plant $(filter-out %/programs %.yaml,$(wildcard e2e/cluster/*))
SHOP_IMAGE ?= localhost/webshop:0.1.0
SHOP_ARCHIVE ?= dist/webshop.tar
FAULT_SECONDS ?= 300
SOAK_MINUTES ?= 20
# 1.34 takes conda-forge's Kubernetes and Helm 3, in place of those that e2e/cluster/build compiles.
KUBERNETES ?= $(PODTABLE_E2E_KUBERNETES)
PLATFORMS ?= linux/amd64,linux/arm64
FUZZ_CASES ?= 200000
SEEDS ?= 0..100
# `dev` needs no build beyond that of the tests, and gives the same traces more slowly.
PROFILE ?= simulation

.PHONY: run test test-clients test-firefox simulate planted faults fuzz e2e soak s3 outside bench image images webshop site generate build clients lint check-generated chromium tools
.NOTPARALLEL:

run: tools
	$(CARGO) build --locked --package podtable
	$(PODTABLE) dev -f examples/shop

test: lint check-generated test-clients chromium
	scripts/require erlang-base erlang-mnesia iproute2 iso-codes libfaketime nftables redis-server curl
	scripts/last-release >/dev/null
	$(CARGO) test --locked --workspace

# Each client's readers and parsers, against mocks. With a sidecar, they are tested by `cargo test`.
test-clients: clients
	PYTHONPATH=$(TARGET)/clients/python scripts/python -B -m unittest discover -s clients/python/tests
	scripts/node --test $(TARGET)/clients/typescript/tests/*.test.mjs
	go -C clients/go test -count=1 ./...

# The console's tests, which `make test` runs in Chromium.
test-firefox: build
	scripts/require firefox-esr fonts-dejavu-core iproute2 nftables
	PODTABLE_FIREFOX=$$(command -v firefox-esr || command -v firefox) $(CARGO) test --locked --workspace --test processes console::

simulate: $(if $(filter dev,$(PROFILE)),build,tools)
ifeq ($(PROFILE),dev)
	$(TARGET)/debug/podtable-simulation $(SEEDS) $(OPTIONS)
else
	$(CARGO) run --locked --profile $(PROFILE) --package podtable-simulation -- $(SEEDS) $(OPTIONS)
endif

planted: tools
	e2e/simulation/plant $(BUGS)

# It mounts file systems on loop devices, to cut their power, and makes a cgroup. So it needs root.
faults: build
	scripts/require e2fsprogs iproute2 libfaketime nftables xfsprogs
	PODTABLE_FAULT_SECONDS=$(FAULT_SECONDS) $(CARGO) test --locked --workspace --test faults -- --ignored --nocapture --test-threads=1

fuzz: build
	PODTABLE_FUZZ_CASES=$(FUZZ_CASES) $(CARGO) test --locked --workspace --lib --test store -- fuzz
	PODTABLE_FUZZ_CASES=$(FUZZ_CASES) $(MAKE) test-clients

e2e: build clients chromium
	PODTABLE_E2E_KUBERNETES=$(KUBERNETES) e2e/run $(PODTABLE)

soak: build clients
	PODTABLE_E2E_KUBERNETES=$(KUBERNETES) PODTABLE_SOAK_MINUTES=$(SOAK_MINUTES) e2e/run $(PODTABLE) soak::

s3: build
	@seaweedfs=$$(scripts/conda seaweedfs-4.18 seaweedfs=4.18) \
		|| { echo "SeaweedFS could not be installed from conda-forge, which needs micromamba, mamba or conda on PATH." >&2; exit 1; }; \
		PODTABLE_WEED=$$seaweedfs/bin/weed $(CARGO) test --locked --workspace --test processes -- --ignored s3::

outside: tools
	e2e/outside

site:
	scripts/tool mdbook@0.5.2 build

webshop:
	cd examples/webshop && CGO_ENABLED=0 go build -buildvcs=false -o ../../dist/webshop/webshop .
	scripts/archive dist/webshop $(SHOP_IMAGE) '{"Entrypoint": ["/webshop"]}' $(SHOP_ARCHIVE)

image: tools
	PODTABLE_ROCKSDB=static $(CARGO) build --locked --release --package podtable
	scripts/image $(TARGET)/release/podtable $(IMAGE) dist/podtable.tar

# Pushes one manifest list. The builder must be one for several platforms, such as that of `docker buildx create --use`.
images:
	@[ "$(origin IMAGE)" != file ] || { echo "Say where to push: make images IMAGE=REGISTRY/podtable:TAG" >&2; exit 1; }
	docker buildx build --platform $(PLATFORMS) --tag $(IMAGE) --push .

bench: tools clients
	scripts/require erlang-base erlang-mnesia go iproute2 nftables redis-server redis-tools strace
	go -C e2e/benches/clients/go build -buildvcs=false -o $(abspath $(TARGET))/clients/go-bench .
	$(CARGO) build --locked --release --workspace --bin podtable $(BENCHES:%=--bench %)
	$(CARGO) bench --locked --workspace $(BENCHES:%=--bench %)

generate: build
	$(PODTABLE) crds crds
	$(PODTABLE) crds charts/podtable/definitions
	$(PODTABLE) reference docs

# Everything at once: building a part picks other features of the dependencies, and so compiles them a second time.
build: tools
	$(CARGO) build --locked --workspace --all-targets

clients:
	scripts/clients $(TARGET)/clients
	cp -r clients/testdata e2e/benches/clients/bench.mjs $(TARGET)/clients

lint: tools clients
	scripts/require prometheus shellcheck
	cargo fmt --all --check
	shellcheck $(SCRIPTS)
	git apply --check e2e/simulation/planted.patch
	promtool check rules charts/podtable/monitoring/alerts.yaml
	promtool test rules e2e/alerts.test.yaml
	scripts/tool cargo-deny@0.19.0 --locked check licenses sources
	scripts/python -m ruff check --no-cache --line-length 120 e2e clients
	PYTHONPATH=$(TARGET)/clients/python scripts/python -m mypy --cache-dir $(TARGET)/mypy --strict --package podtable
	scripts/node eslint .
	npm ci --prefix cli/src/console --silent --prefer-offline --ignore-scripts --no-audit --no-fund
	scripts/node tsc --project cli/src/console
	! gofmt -l clients e2e/benches examples | grep .
	go -C clients/go vet ./... && go -C examples/webshop vet ./... && go -C e2e/benches/clients/go vet ./...
	$(CARGO) clippy --locked --workspace --all-targets -- --deny warnings

check-generated: build
	@rm -rf $(TARGET)/crds && $(PODTABLE) crds $(TARGET)/crds
	@diff -r $(TARGET)/crds charts/podtable/definitions && diff -r -x src -x tests -x Cargo.toml $(TARGET)/crds crds \
		&& $(PODTABLE) reference $(TARGET)/crds && diff $(TARGET)/crds/resources.md docs \
		|| { echo "Generated files are stale: run make generate" >&2; exit 1; }

chromium:
	@[ -n "$(PODTABLE_CHROMIUM)" ] || command -v google-chrome >/dev/null || scripts/require chromium fonts-dejavu-core

tools:
	@scripts/require rust npm g++ libclang-dev
