package testkit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestChildrenAndFoldersDoNotOutliveAKilledParent(t *testing.T) {
	if os.Getenv("TESTKIT_PARENT") != "" {
		dir, _, err := TempDir("testkit-")
		if err != nil {
			t.Fatal(err)
		}
		child := exec.Command("sh", "-c", "sleep 600 & wait")
		child.ExtraFiles = []*os.File{os.NewFile(3, "witness")}
		Launch(t, child)
		fmt.Println(dir)
		time.Sleep(10 * time.Minute)
	}

	// The pipe ends only when all who inherited it have ended, the reapers too.
	witness, inherited, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(os.Args[0], "-test.run", t.Name())
	cmd.Env = append(os.Environ(), "TESTKIT_PARENT=1")
	cmd.ExtraFiles = []*os.File{inherited}
	parent := Launch(t, cmd)
	var dir string
	err = parent.Await(t.Context(), func() error {
		dir = strings.TrimSpace(parent.Log())
		_, err := os.Stat(dir)
		return err
	})
	if err := errors.Join(err, inherited.Close(), witness.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}

	parent.Kill()
	if _, err := io.ReadAll(witness); err != nil {
		t.Errorf("a child is still running: %v", err)
	}
	if _, err := os.Stat(dir); !os.IsNotExist(err) {
		t.Errorf("%s is still there: %v", dir, err)
	}
}

func TestWaitReadyWaitsForStatusOK(t *testing.T) {
	var probes atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/readyz" || probes.Add(1) < 3 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer server.Close()
	p := Launch(t, exec.Command("sleep", "600"))
	if err := p.WaitReady(t.Context(), server.Listener.Addr().String()); err != nil || probes.Load() != 3 {
		t.Errorf("got %v after %d probes, want nil after 3", err, probes.Load())
	}
}

func TestAnEarlyExitIsReportedWithItsLog(t *testing.T) {
	p := Launch(t, exec.Command("sh", "-c", "echo no such flag >&2; exit 2"))
	err := p.Await(t.Context(), func() error { return errors.New("not ready") })
	for _, want := range []string{"exit status 2", "not ready", "no such flag"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to mention %q", err, want)
		}
	}
}

func TestStopKillsAChildThatIgnoresSIGTERM(t *testing.T) {
	p := Launch(t, exec.Command("sh", "-c", "trap '' TERM; echo deaf; sleep 600"))
	err := p.Await(t.Context(), func() error {
		if p.Log() == "" {
			return errors.New("no trap yet")
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := p.Stop(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a missed deadline", err)
	}
	select {
	case <-p.Done():
	default:
		t.Error("the child is still running")
	}
}
