# docs/development.md describes the test tiers and the tools.

# Tests that run on the broker in SQUINT_TEST_BROKERS, or start Apache Kafka themselves.
KAFKA_TESTS := ./operator/... ./cmd/... ./internal/state/... ./internal/kafka/... \
	./internal/testing/witness/... ./internal/testing/apachekafka/... ./test/e2e/... ./test/chaos/...
KAFKA_VERSIONS := 3.1.2 3.9.1 4.4.0
VERSION_TESTS := ./internal/kafka ./internal/kafka/topics ./operator ./operator/client ./test/chaos
# Tests of the disk and of the operator's own logic, in which the broker only carries records.
VERSION_BLIND := Folder|Disk|PowerLoss|MustNotMatter|MoreStreams|OnlyTheTail|StayWith|OneThenThree|Release|Backup|ChangeThe|Security/mistakes
# Every other package that has tests with the build tag external. Those on Kubernetes need long too.
EXTERNAL_TESTS = $(filter-out $(KAFKA_TESTS:/...=/%) ./test/kubernetes/, \
	$(sort $(dir $(shell grep -rl --include='*_test.go' '^//go:build.*external' .))))

# go test's cache does not see brokers, tools or child processes, hence -count=1.
TEST_EXTERNAL := go test -tags external -count=1 -timeout 30m $(TESTFLAGS)

.PHONY: help build test test-race test-python test-kafka test-versions test-external chaos test-image test-kubernetes fuzz lint kafka \
	bench-learner bench-forecast bench-python bench bench-scale dist .tools/kafka

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-15s %s\n", $$1, $$2 }' Makefile

build: ## Build the static binary ./squint
	CGO_ENABLED=0 go build -o squint ./cmd/squint

test: ## Run the tests that need only Go
	go test $(TESTFLAGS) ./...

# make test has scored the real forecasts, which would take ten times as long here.
test-race: ## Run the same tests under the race detector
	SQUINT_TEST_DATA= CGO_ENABLED=1 go test -race -timeout 30m $(TESTFLAGS) ./...

test-python: .tools/kafka ## Test the Python package against the operator on Apache Kafka
	.tools/kafka "$$(scripts/tool python)" -m pytest -q python

test-kafka: .tools/kafka ## Run the broker tests on Apache Kafka
	.tools/kafka $(TEST_EXTERNAL) $(KAFKA_TESTS)

test-versions: .tools/kafka ## Run the broker tests that a version can change on each of KAFKA_VERSIONS
	for version in $(KAFKA_VERSIONS); do \
		echo "== Apache Kafka $$version"; \
		export SQUINT_TEST_KAFKA=$$version; \
		.tools/kafka $(TEST_EXTERNAL) -parallel 4 -skip '$(VERSION_BLIND)' $(VERSION_TESTS) || failed="$$failed $$version"; \
	done; \
	test -z "$$failed" || { echo "Failed on Apache Kafka$$failed"; exit 1; }

test-external: ## Test against the latest release, other Arrow libraries, a browser, Helm and Prometheus
	$(TEST_EXTERNAL) $(EXTERNAL_TESTS)

chaos: ## Run the long fault test on Apache Kafka
	go test -tags external,long -count=1 -run TestLong -v -timeout 60m $(TESTFLAGS) ./test/chaos

test-image: ## Build and run the image with buildah, and the arm64 archive under QEMU
	go test -tags external,long -count=1 -run 'TestImage|TestArm64' -v -timeout 30m $(TESTFLAGS) ./test/deploy

test-kubernetes: ## Install the chart on a real node, or as test/kubernetes/doc.go describes
	go test -tags external,long -count=1 -parallel 3 -v -timeout 45m ./test/kubernetes $(TESTFLAGS)

fuzz: ## Run every fuzz target for FUZZTIME (10s), FUZZJOBS (1) at a time
	scripts/fuzz '$(FUZZTIME)' $(FUZZJOBS)

lint: ## Check the Go, Python and shell code
	scripts/lint

kafka: .tools/kafka ## Run Apache Kafka on 127.0.0.1:KAFKA_PORT (9092) until Ctrl-C
	@.tools/kafka

bench-learner: ## Compare the learner with Hedge and River
	go run ./test/bench/learner

bench-forecast: ## Score the forecasts on the files in SQUINT_TEST_DATA
	go run ./test/bench/forecast

bench-python: .tools/kafka ## Time the Python package on a night of 30,000 series
	.tools/kafka "$$(scripts/tool python)" python/benchmark.py

bench: ## Compare the operator with Kafka Streams and the latest release
	go run ./test/bench/pipeline

bench-scale: ## Measure many streams, partitions and models
	go run ./test/bench/scale

dist: ## Build the release archives, the packaged chart and the wheel into dist/
	deploy/dist.sh

# Built rather than run with `go run`, which would not pass make's signals on.
.tools/kafka:
	@go build -o $@ ./test/kafka
