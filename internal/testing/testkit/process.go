package testkit

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A Process is a child that dies with this process, and takes its own children
// with it. Its methods may be called from any goroutine.
type Process struct {
	cmd  *exec.Cmd
	log  sharedLog
	done chan struct{} // Closed once the child has ended and err is set.
	err  error
}

// Start starts cmd. Whichever of its standard output and error is unset goes to
// [Process.Log].
func Start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.log
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	cancel, err := afterExit(`kill -s KILL -- "-$1"`, strconv.Itoa(p.Pid()))
	if err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return nil, err
	}
	go func() {
		p.err = cmd.Wait()
		cancel()
		close(p.done)
	}()
	return p, nil
}

// Launch is [Start] for tests. The child is killed when the test ends, and the
// end of its log is shown if the test has failed.
func Launch(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p, err := Start(cmd)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("log of %s:\n%s", p, p.logTail())
		}
	})
	return p
}

// String names the child in messages.
func (p *Process) String() string {
	return fmt.Sprintf("%s (pid %d)", filepath.Base(p.cmd.Path), p.Pid())
}

// Pid returns the child's process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Log returns all that the child has written so far.
func (p *Process) Log() string { return p.log.String() }

// Done is closed once the child has ended. The command's ProcessState may be
// read from then on.
func (p *Process) Done() <-chan struct{} { return p.done }

// Signal sends a signal to the child alone.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Wait waits for the child to end, and returns nil if it succeeded.
func (p *Process) Wait(ctx context.Context) error {
	select {
	case <-p.done:
		return p.explain(p.err)
	case <-ctx.Done():
		return p.explain(fmt.Errorf("still running: %w", context.Cause(ctx)))
	}
}

// Kill sends SIGKILL and waits for the child to end. It does nothing if the
// child has ended already.
func (p *Process) Kill() {
	select {
	case <-p.done:
	default:
		_ = syscall.Kill(-p.Pid(), syscall.SIGKILL)
		<-p.done
	}
}

// Stop sends SIGTERM and returns the result of [Process.Wait]. A child that is
// still running when ctx ends is killed.
func (p *Process) Stop(ctx context.Context) error {
	defer p.Kill()
	_ = p.Signal(syscall.SIGTERM) // If it has ended already, Wait tells how.
	return p.Wait(ctx)
}

// Await polls check until it returns nil. It gives up, with check's last error
// and the child's log, as soon as the child or ctx ends.
func (p *Process) Await(ctx context.Context, check func() error) error {
	for {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-p.done:
			if err = check(); err == nil { // Its last act may have been the awaited one.
				return nil
			}
			return p.explain(fmt.Errorf("ended early (%s): %w", p.cmd.ProcessState, err))
		case <-ctx.Done():
			return p.explain(fmt.Errorf("%w: %w", context.Cause(ctx), err))
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// WaitReady waits until an operator started with --http addr is ready.
func (p *Process) WaitReady(ctx context.Context, addr string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/readyz", nil)
	if err != nil {
		return err
	}
	return p.Await(ctx, func() error {
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return err
		}
		if err := response.Body.Close(); err != nil || response.StatusCode == http.StatusOK {
			return err
		}
		return fmt.Errorf("/readyz answers %s", response.Status)
	})
}

func (p *Process) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w\n%s", p, err, p.logTail())
}

func (p *Process) logTail() string {
	lines := strings.SplitAfter(p.Log(), "\n")
	return strings.Join(lines[max(0, len(lines)-60):], "")
}

// sharedLog is written by os/exec's goroutines while tests read it.
type sharedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *sharedLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *sharedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
