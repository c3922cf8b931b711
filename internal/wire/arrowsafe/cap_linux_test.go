package arrowsafe_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// capMemory has the kernel refuse the process more than so many further bytes,
// until the test ends.
func capMemory(t *testing.T, more uint64) {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	status, err := os.ReadFile("/proc/self/status")
	check(err)
	_, line, _ := strings.Cut(string(status), "VmData:")
	var usedKiB uint64
	_, err = fmt.Sscan(line, &usedKiB)
	check(err)

	var old syscall.Rlimit
	check(syscall.Getrlimit(syscall.RLIMIT_DATA, &old))
	check(syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: min(old.Cur, usedKiB<<10+more), Max: old.Max}))
	t.Cleanup(func() { check(syscall.Setrlimit(syscall.RLIMIT_DATA, &old)) })
}
