VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# More flags for `make run`, such as ARGS='--ssh-listen 127.0.0.1:2223'.
ARGS ?=

# For `make images`: the image's name, its nodes' architecture, and PUSH=1 to push it too.
IMAGE ?= localhost/postern:$(VERSION)
ARCH ?= $(shell go env GOARCH)
DIST ?= dist
# For `make dist`: the archives to build. The chart is always packed.
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
# More flags for the end-to-end tests and benchmarks, such as TEST_FLAGS='-v -run TestKubeChart'.
TEST_FLAGS ?=
# For `make fuzz`: how long each parser is fuzzed.
FUZZ_TIME ?= 30s

.PHONY: build run images dist test-tools test-slow-tools test test-slow test-cluster test-full test-kubeconfig test-faults fuzz bench bench-cluster bench-scale lint generate

# Static, because the supervisor runs in images whose C library is unknown.
build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o bin/ ./cmd/...

run: build
	@exec bin/postern serve --repo postern=. $(ARGS)

images:
	CGO_ENABLED=0 GOOS=linux GOARCH=$(ARCH) go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o $(DIST)/$(ARCH)/ ./cmd/...
	go run ./deploy/image/cmd/mkimage -bin $(DIST)/$(ARCH) -arch $(ARCH) -tag $(IMAGE) -out $(DIST)/postern.tar -ca-bundle '$(CA_BUNDLE)' $(if $(PUSH),-push)

dist:
	go run ./deploy/mkdist -version '$(VERSION)' -out '$(DIST)' $(PLATFORMS)

# End-to-end tests are selected by the area that their names start with. One in no area named here is quick.
SLOW := Browser|Chart|Client|Crash|Fault|Forge|Image|Postgres|Release|Replica|Timeout
# Without this, every race-built program sleeps for a second at its exit.
export GORACE := atexit_sleep_ms=0 $(GORACE)
# -count 1, because Go's test cache does not see the programs that these tests build.
E2E := go test -race -count 1 -parallel 8 -timeout 30m
E2E_KUBE := POSTERN_TEST_DRIVER=kubernetes $(E2E) ./e2e ./e2e/compat

# The tests have no network, so all that they need is fetched or built first.
# Without git history there is no release to build; the upgrade test is then skipped, or fails in CI.
test-tools:
	@.ci/packages gcc git git-lfs openssh-client openssh-server rsync curl python3 nodejs procps tmux iproute2 util-linux postgresql
	@.ci/packages xauth sudo wget openssl ca-certificates default-jdk-headless libnss3-tools bubblewrap nftables
	go mod download
	e2e/compat/build-release || [ $$? = 3 ]

# The vendors' own clients, and opencode.
FROM_NPM := $(foreach name,sdk opencode,e2e/testdata/$(name)/node_modules/.package-lock.json)
%/node_modules/.package-lock.json: %/package-lock.json
	@.ci/packages nodejs npm
	cd $* && npm ci --ignore-scripts --no-audit --no-fund

test-slow-tools: test-tools build $(FROM_NPM)
	@.ci/packages npm g++ zsh fish haproxy systemd podman runc buildah slirp4netns uidmap busybox docker-compose
	@e2e/testdata/browser/install
	@e2e/testdata/clients/install

test: test-tools
	go test -race $$(go list ./... | grep -vE '/e2e(/compat|/parity|/bench/.*)?$$')
	$(E2E) ./e2e/compat
	$(E2E) ./e2e -skip '^Test($(SLOW)|Kube|Soak)' $(TEST_FLAGS)

test-slow: test-slow-tools
	go test ./e2e/parity
	helm=$$(.ci/conda helm) && PATH=$$helm:$$PATH $(E2E) ./e2e -run '^Test($(SLOW))' $(TEST_FLAGS)

test-cluster: test-tools build
	deploy/testcluster/cluster run env $(E2E_KUBE) -run '^Test(Kube|Driver)' -skip '^TestKubeSlow' $(TEST_FLAGS)

# All that .ci/run leaves out.
test-full: test-tools build
	$(E2E) ./e2e -run '^TestSoak'
	deploy/testcluster/cluster run env $(E2E_KUBE) -run '^TestKubeSlow'
	POSTERN_TESTCLUSTER_USERNS=1 deploy/testcluster/cluster run env $(E2E_KUBE) -run '^TestKubeMachine'
	deploy/testcluster/cluster check

test-kubeconfig: test-tools build
	$(E2E_KUBE) -run '^Test(Kube|Driver)' $(TEST_FLAGS)

test-faults: test-tools
	go test -count 1 -timeout 2h ./e2e -run '^TestCrash' -crash-rounds 200 $(TEST_FLAGS)

fuzz:
	.ci/fuzz $(FUZZ_TIME)

BENCH := go test -count 1 -timeout 1h -run '^$$' -benchtime 1x
bench:
	@.ci/packages git openssh-client openssh-server rsync curl iproute2
	$(BENCH) -bench . ./e2e/bench $(TEST_FLAGS)

bench-cluster:
	go mod download
	POSTERN_TEST_DRIVER=kubernetes deploy/testcluster/cluster run $(BENCH) -bench . ./e2e/bench/cluster $(TEST_FLAGS)

bench-scale:
	@.ci/packages git openssh-client iproute2
	$(BENCH) -bench . ./e2e/bench/scale $(TEST_FLAGS)

lint:
	go build ./...
	go vet ./...
	.ci/golangci-lint run ./...
	.ci/breaking
	GOOS=darwin go vet ./cmd/postern
	@.ci/packages shellcheck
	shellcheck .ci/run .ci/breaking .ci/conda .ci/golangci-lint e2e/compat/build-release e2e/compat/record e2e/testdata/browser/install e2e/testdata/clients/install
	cd deploy/testcluster && shellcheck cluster bin/* lib/* && go vet ./... && ../../.ci/golangci-lint run ./...

# After a change to a .proto file, a flag or a command.
generate:
	go tool -modfile=.ci/tools/go.mod buf generate
	go test ./cmd/postern -run TestReferenceIsCurrent -update
