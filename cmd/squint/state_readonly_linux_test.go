package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// With this variable the test binary mounts the folder that it names read-only,
// and then acts as squint. Permissions would not do, since root ignores them.
const readOnlyVariable = "TEST_READ_ONLY_FOLDER"

// cannotMount is the exit code where the system allows no mounts of one's own.
const cannotMount = 77

func init() {
	dir := os.Getenv(readOnlyVariable)
	if dir == "" {
		return
	}
	if err := mountReadOnly(dir); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(cannotMount)
	}
	if err := os.WriteFile(filepath.Join(dir, "probe"), nil, 0o600); !errors.Is(err, syscall.EROFS) {
		panic(fmt.Sprint("writing to the read-only mount gave ", err))
	}
	os.Exit(execute(context.Background(), os.Args[1:], streams{os.Stdin, os.Stdout, os.Stderr}))
}

func mountReadOnly(dir string) error {
	var status syscall.Statfs_t
	if err := syscall.Statfs(dir, &status); err != nil {
		return err
	}
	if err := syscall.Mount(dir, dir, "", syscall.MS_BIND, ""); err != nil {
		return err
	}
	// A user namespace may not lift these restrictions, so they must be repeated.
	kept := uintptr(status.Flags) & (syscall.MS_NOSUID | syscall.MS_NODEV | syscall.MS_NOEXEC)
	return syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_BIND|syscall.MS_RDONLY|kept, "")
}

// onReadOnlyMount runs a state command on the application's state folder, in a
// process that alone sees it mounted read-only.
func (a application) onReadOnlyMount(line string) (code int, stdout, stderr string) {
	a.Helper()
	self, err := os.Executable()
	a.must(err)
	var out, log strings.Builder
	child := exec.CommandContext(a.Context(), self, a.arguments(line+" --from-dir "+a.stateDir)...)
	child.Env = append(os.Environ(), readOnlyVariable+"="+a.stateDir)
	child.Stdout, child.Stderr = &out, &log
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	err = child.Run()
	if child.ProcessState == nil || child.ProcessState.ExitCode() == cannotMount {
		a.Skipf("this system allows no mount in a user namespace: %v %s", err, log.String())
	}
	return child.ProcessState.ExitCode(), out.String(), log.String()
}

func TestStateReadsAReadOnlyMount(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	stop := a.run()
	a.learn(witness.NewMixedWorkload(4, 10).Take(100))
	a.answer(forecastOn(0, "x"))
	if code, _, said := a.onReadOnlyMount("list"); code != 1 || !strings.Contains(said, "stop its replica") {
		t.Errorf("beside a running replica, the exit code is %d: %s", code, said)
	}
	stop()

	read := func(line string) string {
		code, stdout, stderr := a.onReadOnlyMount(line)
		if code != 0 {
			t.Fatalf("state %s: exit code %d: %s", line, code, stderr)
		}
		return stdout
	}
	for _, line := range []string{"list", "show x"} {
		if got, want := read(line), a.state("", line+" --from-dir "+a.stateDir); got != want {
			t.Errorf("state %s printed\n%s\nand from the writable folder\n%s", line, got, want)
		}
	}
	want := statesOf(a.state("", "export"))
	if statesOf(read("export")) != want {
		t.Error("the export differs from the changelog's")
	}

	// Backup tools often leave lock files out.
	a.must(os.Remove(filepath.Join(a.stateDir, a.ID, "LOCK")))
	if statesOf(read("export")) != want {
		t.Error("without a lock file, the export differs from the changelog's")
	}
}
