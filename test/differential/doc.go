// Package differential tests that this build treats ordinary streams exactly
// as the latest release does. It sends the same seeded traffic to both
// binaries, and compares their weights, blends, dead letters and state records
// byte for byte.
//
//	go test -tags external ./test/differential
//	go test -tags external ./test/differential -seed 7
//
// It needs git, to build the release, and runs on the embedded broker.
// stories_test.go has the traffic. A difference that is meant goes in
// exceptions_test.go, whose lists are emptied at each release.
package differential
