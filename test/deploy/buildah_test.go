//go:build external && long && linux

package deploy

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// nonroot is the user and the group of the distroless base.
const nonroot = 65532

// An imageStore is a folder of buildah's that holds stand-ins for the Dockerfile's base images.
// Nothing is ever pulled into it, so a new base in the Dockerfile needs a new stand-in.
type imageStore struct {
	dir    string
	mounts []string // What the builder's stand-in borrows from this machine, as flags.
}

func newImageStore(t *testing.T) *imageStore {
	if os.Geteuid() != 0 {
		t.Fatal("only root can give files to the image's user: run `make test-image` as root")
	}
	s := &imageStore{dir: t.TempDir()}
	s.addBuilder(t)
	return s
}

// buildah uses chroot and plain folders, which need no container runtime and no overlay file system.
func (s *imageStore) buildah(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	cmd := tool(t, "buildah", append([]string{
		"--storage-driver", "vfs", "--root", filepath.Join(s.dir, "images"), "--runroot", filepath.Join(s.dir, "run"),
	}, args...)...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + s.dir, "TMPDIR=" + s.dir, "BUILDAH_ISOLATION=chroot"}
	return cmd
}

func (s *imageStore) do(t *testing.T, args ...string) string {
	t.Helper()
	return testkit.Output(t, s.buildah(t, args...))
}

// container makes a container of an image, and returns its name and its root folder.
func (s *imageStore) container(t *testing.T, image string) (name, root string) {
	t.Helper()
	name = s.do(t, "from", "--pull-never", image)
	return name, s.do(t, "mount", name)
}

// addBuilder stands in for golang: a shell, mkdir, and this machine's Go with its caches.
func (s *imageStore) addBuilder(t *testing.T) {
	name, root := s.container(t, "scratch")
	for _, program := range []string{"/bin/sh", "/bin/mkdir"} {
		libraries := regexp.MustCompile(`/\S+`).FindAllString(testkit.Output(t, exec.Command("ldd", program)), -1)
		testkit.Output(t, exec.Command("cp", slices.Concat([]string{"--dereference", "--parents", program}, libraries, []string{root})...))
	}
	makeFolder(t, root, "tmp", 0, 0o777|os.ModeSticky)

	download := exec.Command("go", "mod", "download") // The builder has no proxy to ask.
	download.Dir = testkit.Root()
	testkit.Output(t, download)
	for variable, target := range map[string]string{"GOROOT": "/usr/local/go:ro", "GOMODCACHE": "/go/pkg/mod:ro", "GOCACHE": "/go/cache"} {
		s.mounts = append(s.mounts, "--volume", testkit.Output(t, exec.Command("go", "env", variable))+":"+target)
	}
	s.do(t, "config", "--env", "PATH=/usr/local/go/bin:/bin", "--env", "GOPATH=/go", "--env", "GOCACHE=/go/cache",
		"--env", "GOTOOLCHAIN=local", "--env", "GOPROXY=off", name)
	language := strings.Split(testkit.Output(t, exec.Command("go", "list", "-m", "-f", "{{.GoVersion}}")), ".")
	s.do(t, "commit", "--rm", name, "docker.io/library/golang:"+language[0]+"."+language[1])
}

// addBase stands in for distroless: its user, that user's home and /tmp, but no CAs or time zones.
func (s *imageStore) addBase(t *testing.T, arch string) {
	name, root := s.container(t, "scratch")
	for _, folder := range []string{"etc", "home", "var", "var/lib"} {
		makeFolder(t, root, folder, 0, 0o755)
	}
	makeFolder(t, root, "tmp", 0, 0o777|os.ModeSticky)
	makeFolder(t, root, "home/nonroot", nonroot, 0o700)
	for file, content := range map[string]string{
		"etc/passwd": "root:x:0:0:root:/root:/sbin/nologin\nnonroot:x:65532:65532:nonroot:/home/nonroot:/sbin/nologin\n",
		"etc/group":  "root:x:0:\nnonroot:x:65532:\n",
	} {
		if err := os.WriteFile(filepath.Join(root, file), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	s.do(t, "config", "--arch", arch, "--user", "65532", "--workingdir", "/home/nonroot",
		"--env", "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", name)
	s.do(t, "commit", "--rm", name, "gcr.io/distroless/static-debian12:nonroot")
}

// build builds deploy/Dockerfile as it is, and returns the image's name.
func (s *imageStore) build(t *testing.T, arch, version string) string {
	t.Helper()
	s.addBase(t, arch)
	image := "localhost/squintstream:" + arch
	args := []string{"build", "--pull-never", "--file", inCheckout("deploy/Dockerfile"), "--build-arg", "VERSION=" + version, "--tag", image}
	if arch != runtime.GOARCH {
		args = append(args, "--platform", "linux/"+arch, "--build-arg", "BUILDPLATFORM=linux/"+runtime.GOARCH)
	}
	t.Log(s.do(t, slices.Concat(args, s.mounts, []string{testkit.Root()})...))
	return image
}

func makeFolder(t *testing.T, root, path string, owner int, mode os.FileMode) {
	t.Helper()
	path = filepath.Join(root, path)
	if err := errors.Join(os.Mkdir(path, mode), os.Chmod(path, mode), os.Chown(path, owner, owner)); err != nil {
		t.Fatal(err)
	}
}
