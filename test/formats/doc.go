// Package formats tests that what each release stored still opens whole, and
// continues to the weights that the release itself gave.
//
// A folder of testdata is never changed. For a new format, add one with
//
//	go test ./test/formats -run TestWrite -write testdata/v3
package formats
