//go:build external && long && linux

package deploy

import (
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func startKafka(t *testing.T) (addr string) {
	kafka, err := apachekafka.Start(t.Context(), apachekafka.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(kafka.Stop)
	return kafka.Addrs()[0]
}

// operatorEnv points an operator and the other commands at a broker, and keeps HTTP on loopback.
func operatorEnv(t *testing.T, broker string) (env []string, http string) {
	http = fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	return []string{"SQUINT_BROKERS=" + broker, "SQUINT_HTTP=" + http, "SQUINT_PARTITIONS=2"}, http
}

func awaitReady(t *testing.T, operator *testkit.Process, http string) {
	t.Helper()
	await(t, operator, func() error {
		_, err := get("http://" + http + "/readyz")
		return err
	})
}

// playRound sends the nth round of the oracle's case "noisy", and expects the oracle's answer.
func playRound(t *testing.T, operator *testkit.Process, squint func(...string) *exec.Cmd, n int) {
	t.Helper()
	lines := strings.SplitAfter(read(t, filepath.Join(oracle, "vectors/noisy.csv")), "\n")
	testkit.Output(t, withInput(squint("send", "-", "--key", "noisy"), lines[0]+lines[n]))
	var answers []answer
	await(t, operator, func() error {
		answers = parseAnswers(t, testkit.Output(t, squint("tail", "--from-beginning", "--exit", "--format", "jsonl")))
		if len(answers) != n {
			return fmt.Errorf("%d answers to %d messages", len(answers), n)
		}
		return nil
	})
	answers[n-1].expect(t, parseAnswers(t, read(t, filepath.Join(oracle, "vectors/noisy.want.jsonl")))[n-1], 1e-9)
}

func TestImageRunsTheOperator(t *testing.T) {
	const version = "1.2.3-rc.1"
	store := newImageStore(t)
	image := store.build(t, runtime.GOARCH, version)
	config := parse(t, store.do(t, "inspect", "--type", "image", image)).at("OCIv1 config")
	config.expect(t, map[string]string{"ExposedPorts": `{"9464/tcp":{}}`})
	words := func(field string) (words []string) {
		for _, word := range config.at(field).items() {
			words = append(words, word.String())
		}
		return words
	}
	env, http := operatorEnv(t, startKafka(t))

	// The second container has an empty folder, and must carry on from the changelog.
	for round := 1; round <= 2; round++ {
		name, root := store.container(t, image)
		run := []string{"run", "--cap-drop", "all"}
		for _, variable := range env {
			run = append(run, "--env", variable)
		}
		// buildah applies the image's user, environment and working folder, but not its command.
		operator := testkit.Launch(t, store.buildah(t, slices.Concat(run, []string{name, "--"}, words("Entrypoint"), words("Cmd"))...))
		awaitReady(t, operator, http)
		pid := innermost(t, operator.Pid())
		status := read(t, fmt.Sprintf("/proc/%d/status", pid))
		for _, want := range []string{"Name:\tsquint\n", "Uid:\t65532\t65532\t", "Gid:\t65532\t65532\t", "CapEff:\t0000000000000000\n"} {
			if !strings.Contains(status, want) {
				t.Fatalf("the operator's status lacks %q:\n%s", want, status)
			}
		}
		if metrics, err := get("http://" + http + "/metrics"); err != nil || !strings.Contains(metrics, `version="`+version+`"`) {
			t.Errorf("the metrics do not name the version %s: %v", version, err)
		}

		// As in `kubectl exec POD -- squint`, which finds the binary on the PATH.
		playRound(t, operator, func(args ...string) *exec.Cmd {
			return store.buildah(t, slices.Concat(run, []string{name, "--", "squint"}, args)...)
		}, round)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		if err := errors.Join(syscall.Kill(pid, syscall.SIGTERM), operator.Wait(ctx)); err != nil {
			t.Error(err)
		}
		cancel()
		checkWrittenFiles(t, root)
	}
}

// innermost follows a process's only line of descendants to its end. An engine signals that
// process, whereas buildah would kill it.
func innermost(t *testing.T, pid int) int {
	t.Helper()
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid)) // The pattern is valid.
	for _, list := range lists {
		if child, err := strconv.Atoi(strings.TrimSpace(read(t, list))); err == nil {
			return innermost(t, child)
		}
	}
	return pid
}

// checkWrittenFiles demands that the image's user own a database in the state folder and no file
// outside it, since the chart and Compose make the rest read-only.
func checkWrittenFiles(t *testing.T, root string) {
	t.Helper()
	databases := 0
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		owner, state := info.Sys().(*syscall.Stat_t).Uid, strings.HasPrefix(path+"/", "var/lib/squint/")
		if (owner == nonroot) != (state || path == "home/nonroot") {
			t.Errorf("/%s belongs to the user %d", path, owner)
		}
		if state && strings.HasPrefix(entry.Name(), "MANIFEST-") && info.Size() > 0 {
			databases++
		}
		return nil
	})
	if err != nil || databases == 0 {
		t.Errorf("the state folder holds no Pebble database: %v", err)
	}
}

func TestImageBuildsForTheOtherArchitecture(t *testing.T) {
	arch, machine := "arm64", elf.EM_AARCH64
	if runtime.GOARCH == arch {
		arch, machine = "amd64", elf.EM_X86_64
	}
	store := newImageStore(t)
	image := store.build(t, arch, "1.2.3")
	parse(t, store.do(t, "inspect", "--type", "image", image)).expect(t, map[string]string{"OCIv1 architecture": arch})
	_, root := store.container(t, image)
	binary, err := elf.NewFile(strings.NewReader(read(t, filepath.Join(root, "usr/local/bin/squint"))))
	if err != nil {
		t.Fatal(err)
	}
	if binary.Machine != machine {
		t.Errorf("the image for %s holds a binary for %s", arch, binary.Machine)
	}
}
