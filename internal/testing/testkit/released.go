package testkit

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// release is the commit of the first release, which knows only state format 1.
const release = "db5517ea41c2b7a91cd83cd50945bce726a5f543"

// Released returns the path of the first release's binary. It builds it from
// git's history, once for each machine.
func Released() (string, error) {
	cache := cmp.Or(os.Getenv("SQUINT_TOOLS"), filepath.Join(os.Getenv("HOME"), ".cache", "squintstream")) // as in scripts/cache.sh
	binary := filepath.Join(cache, "squint-"+release)
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	source, remove, err := TempDir("squint-release-")
	if err != nil {
		return "", err
	}
	defer remove()
	archive, built := filepath.Join(source, "release.tar"), fmt.Sprintf("%s.%d", binary, os.Getpid())
	if _, err := output(exec.Command("git", "-C", root, "archive", "--output", archive, release)); err != nil {
		return "", fmt.Errorf("the release is built from git's history; in a shallow clone, run `git fetch --unshallow`: %w", err)
	}
	if _, err := output(exec.Command("tar", "-xf", archive, "-C", source)); err != nil {
		return "", err
	}
	build := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-o", built, "./cmd/squint")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if _, err := output(build); err != nil {
		return "", err
	}
	return binary, os.Rename(built, binary)
}
