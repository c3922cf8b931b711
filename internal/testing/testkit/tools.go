package testkit

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

// root is found before any test can change the working directory.
var root = findRoot()

func findRoot() string {
	_, dir, _, _ := runtime.Caller(0)
	if !filepath.IsAbs(dir) { // Built with -trimpath.
		dir, _ = os.Getwd()
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "scripts", "tool")); err == nil {
			break
		}
	}
	return dir
}

// Root returns the top folder of the checkout.
func Root() string { return root }

// Tool returns the path of a tool that scripts/tool knows, such as python or
// helm, and installs it on first use.
func Tool(name string) (string, error) {
	return output(exec.Command(filepath.Join(root, "scripts", "tool"), name))
}

// Classpath returns the Java class path of a pom.xml's dependencies, and
// fetches them on first use. A version replaces the file's property "release".
func Classpath(pom string, version ...string) (string, error) {
	return output(exec.Command(filepath.Join(root, "scripts", "classpath"), append([]string{pom}, version...)...))
}

// Build returns the path of the squint binary: SQUINT_TEST_BINARY, or else
// cmd/squint, built once per process and without cgo, as it is released.
func Build() (string, error) { return buildOnce() }

var buildOnce = sync.OnceValues(func() (string, error) {
	if binary := os.Getenv("SQUINT_TEST_BINARY"); binary != "" {
		return binary, nil
	}
	dir, _, err := TempDir("squint-binary-")
	if err != nil {
		return "", err
	}
	binary := filepath.Join(dir, "squint")
	build := exec.Command("go", "build", "-o", binary, "./cmd/squint")
	build.Dir = root
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err = output(build)
	return binary, err
})

// Binary is [Build] for tests.
func Binary(t testing.TB) string {
	t.Helper()
	binary, err := Build()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// Output runs cmd to its end and returns its standard output, trimmed. If cmd
// fails, so does the test, with cmd's standard error.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	text, err := output(cmd)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func output(cmd *exec.Cmd) (string, error) {
	var stdout bytes.Buffer
	cmd.Stdout = &stdout
	process, err := Start(cmd)
	if err != nil {
		return "", err
	}
	<-process.Done()
	if process.err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, process.err, process.Log())
	}
	return strings.TrimSpace(stdout.String()), nil
}
