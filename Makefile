# docs/development.md describes the test tiers and the tools.

# Tests that run on the broker in SQUINT_TEST_BROKERS, or start Apache Kafka themselves.
KAFKA_TESTS := ./operator/... ./cmd/... ./internal/changelog/... ./internal/kafka/... \
	./internal/testing/witness/... ./internal/testing/apachekafka/... ./test/e2e/... ./test/chaos/...
# Every other package that has tests with the build tag external.
EXTERNAL_TESTS = $(filter-out $(KAFKA_TESTS:/...=/%), \
	$(sort $(dir $(shell grep -rl --include='*_test.go' '^//go:build.*external' .))))

# go test's cache does not see brokers, tools or child processes, hence -count=1.
TEST_EXTERNAL := go test -tags external -count=1 -timeout 30m $(TESTFLAGS)

.PHONY: help build test test-race test-kafka test-external chaos fuzz lint kafka \
	bench-learner bench bench-scale dist .tools/kafka

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-15s %s\n", $$1, $$2 }' Makefile

build: ## Build the static binary ./squint
	CGO_ENABLED=0 go build -o squint ./cmd/squint

test: ## Run the tests that need only Go
	go test $(TESTFLAGS) ./...

test-race: ## Run the same tests under the race detector
	CGO_ENABLED=1 go test -race $(TESTFLAGS) ./...

test-kafka: .tools/kafka ## Run the broker tests on Apache Kafka
	.tools/kafka $(TEST_EXTERNAL) $(KAFKA_TESTS)

test-external: ## Test against other Arrow libraries, a browser, Helm and Prometheus
	$(TEST_EXTERNAL) $(EXTERNAL_TESTS)

chaos: ## Run the long fault test on Apache Kafka
	go test -tags external,long -count=1 -run TestLong -v -timeout 60m $(TESTFLAGS) ./test/chaos

fuzz: ## Run every fuzz target for FUZZTIME (10s)
	scripts/fuzz $(FUZZTIME)

lint: ## Check the Go, Python and shell code
	scripts/lint

kafka: .tools/kafka ## Run Apache Kafka on 127.0.0.1:KAFKA_PORT (9092) until Ctrl-C
	@.tools/kafka

bench-learner: ## Compare the learner with Hedge and River
	go run ./test/bench/learner

bench: ## Compare the operator with Kafka Streams
	go run ./test/bench/pipeline

bench-scale: ## Measure many streams, partitions and experts
	go run ./test/bench/scale

dist: ## Build the release archives and the packaged chart into dist/
	deploy/dist.sh

# Built rather than run with `go run`, which would not pass make's signals on.
.tools/kafka:
	@go build -o $@ ./test/kafka
