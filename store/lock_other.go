//go:build !unix

package store

// lockShared has nothing to do on Windows, where Pebble's lock is that nobody
// else can open the file.
func lockShared(uintptr) error { return nil }
