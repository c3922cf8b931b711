// Package chaos tests the squint binary on Apache Kafka, under faults and
// behind TLS, SASL and ACLs. Its tests need the build tag external, and the
// slow ones the tag long as well. docs/exactly-once.md gives the method.
package chaos
