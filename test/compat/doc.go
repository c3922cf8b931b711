// Package compat holds the product to what was released: the exported Go API, the
// flags with their defaults and environment variables, the chart's values, the metrics,
// the HTTP API's routes with their parameters and answers, and the Python package's
// names and signatures. Each is a list of facts in testdata. New facts may appear, but
// none may go. As in Go's own promise, a struct may gain fields.
//
// Python's list needs the build tag external. For a release, add what is new to all the lists:
//
//	go test -tags external -count=1 ./test/compat -run Released -record
package compat
