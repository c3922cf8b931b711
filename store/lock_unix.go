//go:build unix

package store

import "syscall"

// lockShared takes the kind of lock that Pebble takes, on the whole file, for reading.
func lockShared(file uintptr) error {
	return syscall.FcntlFlock(file, syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_RDLCK})
}
