// Package compat holds the product to what was released: the exported Go API,
// the flags with their defaults and environment variables, the chart's values
// and the metrics. Each is a list of facts in testdata. New facts may appear, but
// none may go. As in Go's own promise, a struct may gain fields.
//
// After a release, write the lists afresh from a checkout and a build of it:
//
//	SQUINT_TEST_BINARY=BINARY go test ./test/compat -run Released -record CHECKOUT
package compat
