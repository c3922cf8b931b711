//go:build external

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// The pages are followed from top to bottom, and each fenced block must be one of these:
//
//   - sh, whose every line is run, and must succeed;
//   - python, which is saved under the name that the text before it gives, and must be run;
//   - text, whose lines the last sh block must have printed, in that order.
//
// Any other block fails the test, so a page cannot gain a command that is not run.
// The pages share one reader, since the later ones use what the earlier ones install.
func TestAReaderCanFollowTheManual(t *testing.T) {
	r := newReader(t)
	for _, page := range []string{"README.md", "docs/getting-started.md", "docs/replay.md"} {
		r.follow(page)
	}
}

// pageAPI is the address that the pages give the API, and the Python package's default.
const pageAPI = "127.0.0.1:8080"

// A reader types the pages' commands. It differs from a person in three ways: it uses
// free ports, it writes to a folder outside the checkout, and pip finds the package's
// dependencies among the pinned tools instead of downloading them.
type reader struct {
	t        *testing.T
	ctx      context.Context
	checkout string
	folder   string
	env      []string
	api      string
	health   string // the address of the operator's /readyz

	unrun   []string // the programs that are saved, and that no command has named yet
	last    string   // the last command
	printed string   // by the last sh block
}

func newReader(t *testing.T) *reader {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)
	address := func() string { return fmt.Sprintf("127.0.0.1:%d", testkit.FreePort(t)) }
	r := &reader{t: t, ctx: ctx, checkout: testkit.Root(), folder: t.TempDir(), api: address(), health: address()}
	must(t, os.CopyFS(filepath.Join(r.folder, "python"), os.DirFS(filepath.Join(r.checkout, "python"))))

	python, err := testkit.Tool("python")
	must(t, err)
	packages := testkit.Output(t, exec.Command(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"))

	bin := t.TempDir()
	r.env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "SQUINT_") })
	r.env = append(r.env,
		"CHECKOUT="+r.checkout,
		"GOBIN="+bin,
		"PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"),
		"CGO_ENABLED=0", // The other tests build so, and have filled Go's cache.
		"TMPDIR="+t.TempDir(),
		"PYTHONPATH="+packages,
		"PIP_NO_INDEX=1",
		"PIP_NO_BUILD_ISOLATION=0", // To pip, 0 turns the isolation off.
		"SQUINT_BROKERS="+address(),
		"SQUINT_HTTP="+r.health,
	)
	return r
}

var (
	// An indented block or another kind of fence would hide a command from this test.
	unfencedCode = regexp.MustCompile("(?m)\n\n(    |\t).*|^.*(```|~~~).*")
	saveAs       = regexp.MustCompile("Save this as `([\\w.]+)`")
)

func (r *reader) follow(page string) {
	text := readFile(r.t, os.DirFS(r.checkout), page)
	if code := unfencedCode.FindString(fencedBlock.ReplaceAllString(text, "block")); code != "" {
		r.t.Fatalf("%s has code that this test would not run; put it in a block marked sh: %q", page, code)
	}
	blocks := fencedBlock.FindAllStringSubmatch(text, -1)
	if len(blocks) == 0 {
		r.t.Fatalf("%s has no commands", page)
	}
	textBefore := fencedBlock.Split(text, -1)
	for i, block := range blocks {
		language, body := block[1], block[2]
		switch language {
		case "sh":
			r.printed = ""
			for line := range strings.Lines(body) {
				r.enter(strings.TrimSpace(line))
			}
		case "python":
			r.save(textBefore[i], body)
		case "text":
			r.expect(page, body)
		default:
			r.t.Fatalf("%s has a block marked %q, which this test can neither run nor check:\n%s", page, language, body)
		}
	}
	if len(r.unrun) > 0 {
		r.t.Fatalf("%s never runs %q", page, r.unrun)
	}
}

func (r *reader) save(textBefore, program string) {
	name := saveAs.FindStringSubmatch(textBefore)
	if name == nil {
		r.t.Fatalf("nothing says \"Save this as `NAME`\" before this program, so it would not be run:\n%s", program)
	}
	must(r.t, os.WriteFile(filepath.Join(r.folder, name[1]), []byte(program), 0o600))
	r.unrun = append(r.unrun, name[1])
}

// enter runs one line of an sh block.
func (r *reader) enter(line string) {
	command, _, _ := strings.Cut(line, " # ")
	command = strings.TrimSpace(command)
	r.last = command
	r.unrun = slices.DeleteFunc(r.unrun, func(program string) bool { return strings.HasSuffix(command, "python "+program) })

	start := time.Now()
	switch {
	case command == "make test":
		// It takes minutes, and CI has run it already.
		script := readFile(r.t, os.DirFS(r.checkout), ".ci/run")
		if !strings.Contains(script, "\nstep make test\n") {
			r.t.Error(".ci/run does not call make test")
		}
	case strings.HasPrefix(command, "squint run "):
		// The operator keeps its terminal until the test ends.
		operator := testkit.Launch(r.t, r.shell(command))
		must(r.t, operator.WaitReady(r.ctx, r.health))
	default:
		r.printed += r.run(command)
	}
	r.t.Logf("%4.1f s  %s", time.Since(start).Seconds(), command)
}

// run returns what a command has printed, once it has succeeded.
func (r *reader) run(command string) string {
	cmd := r.shell(command)
	// The operator must not get this variable, which would turn on an API that the page had left off.
	cmd.Env = append(cmd.Env, "SQUINT_API="+r.api)
	process, err := testkit.Start(cmd)
	must(r.t, err)
	defer process.Kill()
	if err := process.Wait(r.ctx); err != nil {
		r.t.Fatalf("%s: %v", command, err)
	}
	return process.Log()
}

func (r *reader) shell(command string) *exec.Cmd {
	// Go works in the checkout itself, because its cache would not serve a copy.
	const prelude = `go() { command go -C "$CHECKOUT" "$@"; }; `
	cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", prelude+strings.ReplaceAll(command, pageAPI, r.api))
	cmd.Dir = r.folder
	cmd.Env = slices.Clone(r.env)
	return cmd
}

// expect checks a text block against what was printed.
func (r *reader) expect(page, shown string) {
	// This reader types faster than the operator commits, so it repeats a command that
	// only reads committed results. Any other command has one chance.
	onlyReads := strings.HasPrefix(r.last, "squint tail ") || r.last == "squint state score"
	deadline := time.Now().Add(time.Minute)
	for {
		missing := firstMissingLine(shown, r.printed)
		if missing == "" {
			return
		}
		if !onlyReads || time.Now().After(deadline) {
			r.t.Fatalf("%s shows the line\n%s\nbut the commands printed:\n%s", page, missing, r.printed)
		}
		time.Sleep(200 * time.Millisecond)
		r.printed = r.run(r.last)
	}
}

// firstMissingLine returns "" if the shown lines were all printed, in their order.
// A page may leave lines out, and the widths of columns do not count.
func firstMissingLine(shown, printed string) string {
	rest := strings.Split(printed, "\n")
	for line := range strings.Lines(shown) {
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		at := slices.IndexFunc(rest, func(other string) bool { return slices.Equal(strings.Fields(other), words) })
		if at < 0 {
			return strings.TrimRight(line, "\n")
		}
		rest = rest[at+1:]
	}
	return ""
}
