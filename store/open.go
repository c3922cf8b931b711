package store

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	pebbleerrors "github.com/cockroachdb/errors"
	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/vfs"
)

var (
	// ErrLocked means that another process has the folder open.
	ErrLocked = errors.New("it is locked by another process")
	// ErrCorrupt means that the folder's files are damaged. See [SetAside].
	ErrCorrupt = errors.New("it is corrupt")
)

// Options are for [Open].
type Options struct {
	// ReadOnly opens a folder that exists, and changes no state in it. The
	// folder need not be writable.
	ReadOnly bool
	// Uncompressed spares the CPU time of compressing tables, for states that would hardly
	// shrink. A folder may be opened either way, whichever way it was written.
	Uncompressed bool
	// FS replaces the operating system's files, for tests.
	FS vfs.FS
}

func (o Options) files() vfs.FS {
	if o.FS == nil {
		return vfs.Default
	}
	return o.FS
}

// levels suit point lookups: a table's index is one block, and so one read.
var levels = pebble.LevelOptions{FilterPolicy: bloom.FilterPolicy(10), IndexBlockSize: 512 << 10, TargetFileSize: 8 << 20}

// order is Pebble's default under its own name. It also calls a whole key a
// prefix, which changes no filter, and lets an iterator use them.
var order = func() *pebble.Comparer {
	c := *pebble.DefaultComparer
	c.Split = func(key []byte) int { return len(key) }
	return &c
}()

// Open opens the store in a folder, and creates both if need be.
func Open(dir string, options Options) (*Store, error) {
	var files vfs.FS = gatheringFS{options.files()}
	s := &Store{dir: dir, files: files, failed: make(chan struct{}), loading: make(chan struct{}, concurrentLoads)}
	locker := files
	if options.ReadOnly {
		locker = readerLocks{files}
	} else if err := files.MkdirAll(dir, 0o750); err != nil {
		return nil, s.fail(err)
	}
	var err error
	if s.lock, err = pebble.LockDirectory(dir, locker); err != nil {
		// Pebble's own error is for a lock that this process holds.
		if errors.Is(err, syscall.EAGAIN) || !errors.As(err, new(syscall.Errno)) {
			err = fmt.Errorf("%w (%w)", ErrLocked, err)
		}
		return nil, s.fail(err)
	}

	opened := make(chan *pebble.DB, 1)
	s.db, err = guard(s, func() (db *pebble.DB, err error) {
		defer func() { opened <- db }()
		return s.openPebble(options)
	})
	if err != nil {
		// Pebble's background work can fail the store while Pebble itself opens. Left open,
		// it would keep the lock from the empty folder that takes a corrupt one's place.
		return nil, s.release(func() error {
			if db := <-opened; db != nil {
				_ = db.Close()
			}
			return s.unlock()
		})
	}
	if err := s.checkChain(); err != nil {
		_ = s.fail(err)
		return nil, s.Close()
	}
	return s, nil
}

// openPebble opens the database in the folder, which is locked already.
func (s *Store) openPebble(options Options) (*pebble.DB, error) {
	if orphaned(s.dir, s.files) {
		return nil, fmt.Errorf("%w (it has data, and no manifest)", ErrCorrupt)
	}
	if !options.ReadOnly {
		if err := s.removeIncoming(); err != nil {
			return nil, err
		}
	}
	cache := pebble.NewCache(32 << 20)
	defer cache.Unref()
	tuning := &pebble.Options{
		// By name, so that a newer Pebble never upgrades a folder unasked.
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		Comparer:           order,
		FS:                 s.files,
		Lock:               s.lock,
		ReadOnly:           options.ReadOnly,
		Cache:              cache,
		MemTableSize:       4 << 20,
		Levels:             []pebble.LevelOptions{levels},
		// Each load spans its partition, so a compaction rewrites all that is
		// below it. Let a dozen gather first, over few levels. Pebble compacts at half
		// this threshold.
		L0CompactionThreshold:    24,
		L0StopWritesThreshold:    64,
		LBaseMaxBytes:            1 << 30,
		MaxConcurrentCompactions: func() int { return max(3, runtime.GOMAXPROCS(0)/4) },
		Logger:                   logger{s},
		EventListener:            &pebble.EventListener{BackgroundError: s.backgroundError},
	}
	if options.Uncompressed {
		tuning.Levels[0].Compression = pebble.NoCompression // The other levels follow the first.
	}
	tuning.Experimental.DisableIngestAsFlushable = func() bool { return true } // see tables.ingest
	tuning.Experimental.ReadSamplingMultiplier = -1                            // or a view's lookups would set off compactions
	tuning.Experimental.L0CompactionConcurrency = 4                            // so that small compactions need not wait for a large one
	s.tableOptions = new(tuning.MakeWriterOptions(0, tuning.FormatMajorVersion.MaxTableFormat()))
	// A load's tables soon give way to compacted ones, so compressing them would be wasted.
	s.tableOptions.Compression = pebble.NoCompression
	db, err := pebble.Open(s.dir, tuning)
	if err != nil && !systemFault(err) {
		err = fmt.Errorf("%w (%w)", ErrCorrupt, err)
	}
	return db, err
}

// orphaned reports whether Pebble would take a folder with data for a new one.
// Errors are left for Open to meet.
func orphaned(dir string, files vfs.FS) bool {
	names, _ := files.List(dir)
	hasData := slices.ContainsFunc(names, func(name string) bool {
		return strings.HasSuffix(name, ".sst") || strings.HasSuffix(name, ".log")
	})
	described, err := pebble.Peek(dir, files)
	return hasData && err == nil && !described.Exists
}

// SetAside moves a corrupt store's folder to DIR.corrupt, in place of any
// earlier one, so that the next [Open] starts empty. The store must be closed.
func SetAside(dir string, options Options) error {
	files := options.files()
	if err := files.RemoveAll(dir + ".corrupt"); err != nil {
		return err
	}
	return files.Rename(dir, dir+".corrupt")
}

// Close writes out what is buffered and unlocks the folder. No other call may
// be under way or follow.
func (s *Store) Close() error {
	return s.release(func() error { return errors.Join(s.db.Close(), s.unlock()) })
}

// release is guard for letting go of something, which is worth a try even when
// the store has failed.
func (s *Store) release(operation func() error) error {
	closed := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				closed <- fmt.Errorf("%v", cause)
			}
		}()
		closed <- operation()
	}()
	var err error
	select {
	case err = <-closed:
	case <-s.failed:
		// A disk error can stop Pebble for good. Damage does not, and a corrupt folder
		// must be let go of before it can be rebuilt, so that is worth a longer wait.
		patience := time.Second
		if errors.Is(s.err, ErrCorrupt) {
			patience = 30 * time.Second
		}
		select {
		case err = <-closed:
		case <-time.After(patience): // stuck, so it is held until the process ends
		}
	}
	if err != nil {
		return s.fail(err)
	}
	return s.Err()
}

// unlock turns Pebble's panic at a lock that is still in use into an error.
func (s *Store) unlock() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return s.lock.Close()
}

// Failed returns a channel that is closed when the store fails.
func (s *Store) Failed() <-chan struct{} { return s.failed }

// Err returns why the store failed, or nil if it has not.
func (s *Store) Err() error {
	select {
	case <-s.failed:
		return s.err
	default:
		return nil
	}
}

// fail records the store's first error, and returns that one.
func (s *Store) fail(err error) error {
	s.failOnce.Do(func() {
		if damaged(err) && !errors.Is(err, ErrCorrupt) {
			err = fmt.Errorf("%w (%w)", ErrCorrupt, err)
		}
		s.err = fmt.Errorf("state folder %s: %w", s.dir, err)
		close(s.failed)
	})
	return s.err
}

// damaged reports whether a store in use found a file garbled.
func damaged(err error) bool {
	// Pebble marks its errors in a way that only its own errors package sees.
	return pebbleerrors.Is(err, pebble.ErrCorruption)
}

// systemFault reports whether err is the machine's, such as a full disk, and
// says nothing against the files. Pebble marks only some of the ways in which
// a damaged folder fails to open, so Open takes every other error for damage.
func systemFault(err error) bool {
	_, fromSystem := errors.AsType[syscall.Errno](err)
	return fromSystem && !errors.Is(err, fs.ErrNotExist)
}

// backgroundError also slows Pebble, which retries a failed flush without a pause.
func (s *Store) backgroundError(err error) {
	_ = s.fail(err)
	time.Sleep(50 * time.Millisecond)
}

type logger struct{ store *Store }

func (logger) Infof(string, ...any) {}

// Fatalf must not return: Pebble would report the failed write as a success.
func (l logger) Fatalf(format string, args ...any) {
	_ = l.store.fail(fmt.Errorf(format, args...))
	select {}
}
