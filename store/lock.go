package store

import (
	"errors"
	"io"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"
)

// readerLocks are files that can be locked where they cannot be written. Pebble
// opens its lock file for writing even when it only reads.
type readerLocks struct{ vfs.FS }

// Lock falls back on a shared lock. That conflicts with a replica's lock just as
// well, even if the replica has the same folder mounted writable elsewhere.
func (files readerLocks) Lock(name string) (io.Closer, error) {
	// Pebble's lock comes first, because only Pebble knows whether this process
	// holds it. Closing the file below would then release it.
	lock, err := files.FS.Lock(name)
	if !errors.Is(err, syscall.EROFS) && !errors.Is(err, fs.ErrPermission) {
		return lock, err
	}

	file, err := files.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		// A replica would have made the file, so this is a copy that none has open.
		return io.NopCloser(nil), nil
	}
	if err != nil {
		return nil, err
	}
	if err := lockShared(file.Fd()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
