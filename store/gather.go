package store

import (
	"bufio"
	"errors"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/vfs"
)

// gatheringFS writes tables in large pieces. Pebble's own buffer has 4 KiB, and the
// kernel then spends more time on the calls than on the bytes. Nobody reads a table
// before it is synced and closed, so nothing can tell the difference.
type gatheringFS struct{ vfs.FS }

var tableBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 256<<10) }}

func (fs gatheringFS) Create(name string) (vfs.File, error) {
	file, err := fs.FS.Create(name)
	isTable := strings.HasSuffix(name, ".sst") || strings.HasPrefix(fs.PathBase(name), incoming)
	if err != nil || !isTable {
		return file, err
	}
	buffer := tableBuffers.Get().(*bufio.Writer)
	buffer.Reset(file)
	return &gatheringFile{File: file, buffer: buffer}, nil
}

// A gatheringFile is only appended to. It empties its buffer before any sync.
type gatheringFile struct {
	vfs.File
	buffer *bufio.Writer // nil once the file is closed
}

func (f *gatheringFile) Write(p []byte) (int, error) { return f.buffer.Write(p) }

func (f *gatheringFile) Sync() error {
	if err := f.buffer.Flush(); err != nil {
		return err
	}
	return f.File.Sync()
}

func (f *gatheringFile) SyncData() error {
	if err := f.buffer.Flush(); err != nil {
		return err
	}
	return f.File.SyncData()
}

func (f *gatheringFile) SyncTo(length int64) (fullSync bool, err error) {
	if err := f.buffer.Flush(); err != nil {
		return false, err
	}
	return f.File.SyncTo(length)
}

func (f *gatheringFile) Close() (err error) {
	if f.buffer != nil {
		err = f.buffer.Flush()
		f.buffer.Reset(nil)
		tableBuffers.Put(f.buffer)
		f.buffer = nil
	}
	return errors.Join(err, f.File.Close())
}
