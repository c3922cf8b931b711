package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

// reapers keeps the pipes of pending reapers from the garbage collector, which
// would close them.
var reapers sync.Map

// afterExit runs a shell script, with arg as $1, once this process has ended,
// even by a panic, a test timeout or SIGKILL. The shell waits on a pipe that
// only this process can write to, and so sees the kernel close it.
func afterExit(script, arg string) (cancel func(), err error) {
	reaper := exec.Command("/bin/sh", "-c", "read -r line; "+script, "reaper", arg)
	reaper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Out of Ctrl-C's reach.
	pipe, err := reaper.StdinPipe()
	if err == nil {
		err = reaper.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("starting a reaper: %w", err)
	}
	reapers.Store(reaper, pipe)
	return sync.OnceFunc(func() {
		_ = reaper.Process.Kill()
		_ = reaper.Wait()
		reapers.Delete(reaper)
	}), nil
}

// TempDir makes a temporary folder that lasts until remove is called or this
// process ends.
func TempDir(prefix string) (dir string, remove func(), err error) {
	if dir, err = os.MkdirTemp("", prefix); err != nil {
		return "", nil, err
	}
	// A child that is being killed at the same moment may still be writing.
	cancel, err := afterExit(`rm -rf "$1" || { sleep 1; rm -rf "$1"; }`, dir)
	if err != nil {
		_ = os.Remove(dir)
		return "", nil, err
	}
	return dir, func() {
		if os.RemoveAll(dir) == nil {
			cancel()
		}
	}, nil
}
