package testkit

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// The commits of the releases that tests compare this build with.
const (
	firstRelease  = "db5517ea41c2b7a91cd83cd50945bce726a5f543"
	latestRelease = "ec0240f7af2a54d1e9e8e97651dfd0c0d7d11d95"
)

// FirstRelease returns the path of the first release's binary, which knows only
// state format 1 and has no live streams.
func FirstRelease() (string, error) { return buildRelease(firstRelease) }

// Released returns the path of the latest release's binary, which users upgrade
// from. It knows state formats 1 and 2.
func Released() (string, error) { return buildRelease(latestRelease) }

// building keeps parallel tests from building the same release twice.
var building sync.Mutex

// buildRelease builds a commit from git's history, once for each machine.
func buildRelease(release string) (string, error) {
	building.Lock()
	defer building.Unlock()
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
