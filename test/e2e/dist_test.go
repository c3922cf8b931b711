//go:build external

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// The wheel publishes rolling forecasts and reads their blends. The archive's binary
// blends them, with the settings that the packaged chart gives its container.
func TestAReleaseRunsTheMainJobOutsideTheCheckout(t *testing.T) {
	const release = "squintstream-1.2.3"
	dir := t.TempDir()
	build := exec.Command(filepath.Join(testkit.Root(), "deploy", "dist.sh"), runtime.GOOS+"/"+runtime.GOARCH)
	build.Env = append(os.Environ(), "DIST="+dir, "VERSION=1.2.3")
	testkit.Output(t, build)
	outside := func(program string, args ...string) *exec.Cmd {
		cmd := exec.Command(program, args...)
		cmd.Dir = dir
		return cmd
	}
	python, err := testkit.Tool("python")
	must(t, err)
	helm, err := testkit.Tool("helm")
	must(t, err)

	archive := fmt.Sprintf("%s-%s-%s", release, runtime.GOOS, runtime.GOARCH)
	testkit.Output(t, outside("tar", "-xzf", archive+".tar.gz"))
	library := filepath.Join(dir, "library")
	testkit.Output(t, outside(python, "-m", "pip", "install", "--no-deps", "--no-index", "--target", library, release+"-py3-none-any.whl"))

	app := witness.Named(testkit.Brokers(t), testkit.Name(t)).WithBlends()
	httpPort, apiPort := testkit.FreePort(t), testkit.FreePort(t)
	values := fmt.Sprintf("kafka.brokers=%s,operator.appId=%s,operator.input=%s,operator.output=%s,operator.blends=%s,operator.partitions=2,"+
		"operator.httpPort=%d,api.enabled=true,api.port=%d,api.secretName=api,learner.algorithm=rolling,learner.intervals=80",
		app.Brokers[0], app.ID, app.Input, app.Output, app.Blends, httpPort, apiPort)
	manifest := testkit.Output(t, outside(helm, "template", "squint", release+".tgz", "--set", values, "--show-only", "templates/statefulset.yaml"))
	args, env := containerOnLoopback(t, manifest)
	run := outside(filepath.Join(dir, archive, "squint"), args...)
	run.Env = env
	must(t, testkit.Launch(t, run).WaitReady(t.Context(), fmt.Sprint("127.0.0.1:", httpPort)))

	must(t, os.CopyFS(filepath.Join(dir, "job"), os.DirFS("testdata/job")))
	job := outside(python, filepath.Join("job", "nights.py"), app.ID, app.Input, app.Blends)
	job.Env = []string{"PYTHONPATH=" + library, "SQUINT_BROKERS=" + app.Brokers[0], fmt.Sprint("SQUINT_API=127.0.0.1:", apiPort)}
	if used := testkit.Output(t, job); !strings.HasPrefix(used, library) {
		t.Errorf("the package comes from %s, and not from the wheel", used)
	}
}

// containerOnLoopback returns the arguments and the environment of a StatefulSet's
// container, with loopback for its address and a temporary folder for its volumes.
func containerOnLoopback(t *testing.T, manifest string) (args, env []string) {
	type container struct {
		Args []string
		Env  []struct{ Name, Value string }
	}
	var set struct {
		Spec struct {
			Template struct {
				Spec struct{ Containers []container }
			}
		}
	}
	must(t, yaml.Unmarshal([]byte(manifest), &set))
	squint, volumes := set.Spec.Template.Spec.Containers[0], t.TempDir()
	for _, variable := range squint.Env {
		value := strings.ReplaceAll(variable.Value, "$(POD_IP)", "127.0.0.1")
		if strings.HasPrefix(value, ":") {
			value = "127.0.0.1" + value
		}
		if strings.HasPrefix(value, "/") {
			value = filepath.Join(volumes, filepath.Base(value))
		}
		if variable.Name == "SQUINT_API_TOKEN_FILE" {
			must(t, os.WriteFile(value, []byte("sesame"), 0o600))
		}
		env = append(env, variable.Name+"="+value)
	}
	return squint.Args, env
}
