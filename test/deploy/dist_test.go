//go:build external

package deploy

import (
	"crypto/sha256"
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func dist(dir, version string, platforms ...string) *exec.Cmd {
	cmd := exec.Command(inCheckout("deploy/dist.sh"), platforms...)
	cmd.Env = append(os.Environ(), "DIST="+dir, "VERSION="+version)
	return cmd
}

// Only this machine's archive is built, because no other could be run.
func TestReleaseWorksOutsideTheCheckout(t *testing.T) {
	const version = "1.2.3-rc.1"
	dir := t.TempDir()
	testkit.Output(t, dist(dir, "v"+version, runtime.GOOS+"/"+runtime.GOARCH))
	name := fmt.Sprintf("squintstream-%s-%s-%s", version, runtime.GOOS, runtime.GOARCH)
	archive, packaged := filepath.Join(dir, name+".tar.gz"), filepath.Join(dir, "squintstream-"+version+".tgz")

	wheel := filepath.Join(dir, "squintstream-1.2.3rc1-py3-none-any.whl")

	sums := read(t, filepath.Join(dir, "squintstream-"+version+".sha256"))
	for _, file := range []string{archive, packaged, wheel} {
		if line := fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, file))), filepath.Base(file)); !strings.Contains(sums, line) {
			t.Errorf("the checksums lack %q:\n%s", line, sums)
		}
	}

	r := renderAs(t, "prod", "squint", packaged, set(minimal, "prometheusRule.enabled=true", "dashboard.enabled=true")...)
	r.container().expect(t, map[string]string{"image": "squintstream:" + version})

	library := t.TempDir()
	testkit.Output(t, tool(t, "python", "-m", "pip", "install", "--no-deps", "--no-index", "--target", library, wheel))
	use := tool(t, "python", "-c", "import squintstream; squintstream.Client(); print(squintstream.__file__)")
	use.Dir = library
	if got := testkit.Output(t, use); !strings.Contains(got, library) {
		t.Errorf("the package comes from %s, and not from the wheel", got)
	}

	testkit.Output(t, exec.Command("tar", "-C", dir, "-xzf", archive))
	binary := filepath.Join(dir, name, "squint")
	if info, err := buildinfo.ReadFile(binary); err != nil || !strings.Contains(info.String(), "CGO_ENABLED=0") {
		t.Errorf("the binary is not built without cgo: %v", err)
	}
	squint := func(args ...string) string {
		cmd := exec.Command(binary, args...)
		cmd.Dir, cmd.Env = t.TempDir(), []string{"PATH="}
		return testkit.Output(t, cmd)
	}
	if got := squint("--version"); got != "squint "+version {
		t.Errorf("--version prints %q", got)
	}
	if output := squint("demo"); !strings.Contains(output, "weight") {
		t.Errorf("the demo shows no weights:\n%s", output)
	}
}

func TestDistRefusesBadRequests(t *testing.T) {
	refuses(t, dist(t.TempDir(), "1.2"), "use the form 1.2.3")
	refuses(t, dist(t.TempDir(), "1.2.3", "windows/amd64"), `unknown platform "windows/amd64"`)
}
