//go:build external && long

package kubernetes

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// A release is the Helm release "squint" in a namespace of its own, with topics
// of its own. Tests work on it as a person would, through a shell.
type release struct {
	*testing.T
	namespace string
	app       witness.App // Its topics and settings, as the test expects them to be.
	dir       string      // The shell's folder, which has the chart at helm/squintstream.
	env       []string
	traffic   *traffic
}

// newRelease makes the namespace, under Pod Security "restricted" and a quota. It installs nothing.
func newRelease(t *testing.T) *release {
	t.Parallel()
	namespace := "squint-test-" + strings.ToLower(rand.Text()[:8])
	r := &release{T: t, namespace: namespace, app: witness.Named([]string{target.brokers}, namespace), dir: t.TempDir()}
	r.app.ID = namespace + ".squint"
	r.must(os.CopyFS(filepath.Join(r.dir, "helm"), os.DirFS(filepath.Join(testkit.Root(), "helm"))))

	bin := t.TempDir()
	r.must(os.Symlink(testkit.Binary(t), filepath.Join(bin, "squint")))
	for _, name := range []string{"helm", "kubectl"} {
		program, err := testkit.Tool(name)
		r.must(err)
		r.must(os.Symlink(program, filepath.Join(bin, name)))
	}
	r.env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "KUBECONFIG="+filepath.Join(r.dir, "kubeconfig"),
		"KUBECACHEDIR="+t.TempDir(), "HELM_NAMESPACE="+namespace)

	// The shell gets a copy of the kubeconfig, whose default is the namespace.
	r.sh(fmt.Sprintf(`umask 077
		kubectl --kubeconfig %q config view --flatten --minify > kubeconfig
		kubectl config set-context --current --namespace %[2]s
		kubectl create namespace %[2]s`, target.kubeconfig, namespace))
	t.Cleanup(r.remove)
	r.sh(`kubectl label namespace ` + namespace + ` pod-security.kubernetes.io/enforce=restricted
		kubectl create quota all --hard=requests.cpu=2,requests.memory=4Gi,limits.memory=8Gi
		kubectl wait --for=create serviceaccount/default --timeout=2m
		kubectl wait --for=jsonpath='{.status.hard}' quota/all --timeout=2m`)
	return r
}

func (r *release) remove() {
	if r.Failed() {
		output, _ := r.try(`kubectl get pods,pvc; kubectl get events --field-selector type=Warning
			kubectl logs -l app.kubernetes.io/instance=squint --prefix --tail=20`)
		r.Log(output)
	}
	if output, err := r.try("kubectl delete namespace --wait=false " + r.namespace); err != nil {
		r.Errorf("%v\n%s", err, output)
	}
}

func (r *release) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *release) shell(script string) *exec.Cmd {
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Env = r.dir, r.env
	return cmd
}

// try runs a script, which stops at its first failure, and returns all that it printed.
func (r *release) try(script string) (string, error) {
	// Not the test's context, which has ended by the time of its cleanup.
	ctx, cancel := context.WithTimeout(context.Background(), 6*time.Minute)
	defer cancel()
	process, err := testkit.Start(r.shell(script))
	if err != nil {
		return "", err
	}
	defer process.Kill()
	err = process.Wait(ctx)
	return strings.TrimSpace(process.Log()), err
}

// sh is try for a script that must succeed, and must print each of the texts.
func (r *release) sh(script string, texts ...string) string {
	r.Helper()
	output, err := r.try(script)
	if err != nil {
		r.Fatalf("%s\n%v", script, err)
	}
	r.expect(output, texts...)
	return output
}

// fails is try for a script that must fail, and must print each of the texts.
func (r *release) fails(script string, texts ...string) {
	r.Helper()
	output, err := r.try(script)
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		r.Fatalf("%s\nshould fail, and gave %v:\n%s", script, err, output)
	}
	r.expect(output, texts...)
}

func (r *release) expect(output string, texts ...string) {
	r.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			r.Fatalf("want %q in:\n%s", text, output)
		}
	}
}

// ownValues give the release its topics, and requests small enough for several
// releases to share a node.
func (r *release) ownValues() string {
	return fmt.Sprintf("kafka.brokers=%s,operator.input=%s,operator.output=%s,operator.blends=%s,operator.partitions=%d,"+
		"resources.requests.cpu=10m,resources.requests.memory=64Mi", target.brokers, r.app.Input, r.app.Output, r.app.Blends, partitions)
}

const partitions = 4

// install installs this checkout's chart, with probes that make a rollout quick.
func (r *release) install(values ...string) {
	r.Helper()
	common := []string{"image.repository=" + repository, r.ownValues(), "startupProbe.periodSeconds=1", "readinessProbe.periodSeconds=1"}
	r.sh("helm install squint helm/squintstream --wait --set " + strings.Join(append(common, values...), ","))
}

// upgrade is a command that lacks only its values.
const upgrade = "helm upgrade squint helm/squintstream --reuse-values --wait --set "

// pods identifies the replicas' processes: the text changes if any is replaced or restarted.
func (r *release) pods() string {
	r.Helper()
	return r.sh(`kubectl get pods -l app.kubernetes.io/name=squintstream -o jsonpath='{.items[*].status.containerStatuses[*].containerID}'`, "://")
}

// running counts the partitions that a pod is running.
func (r *release) running(pod string) (count int) {
	r.Helper()
	for line := range strings.Lines(r.sh(fmt.Sprintf("kubectl get --raw /api/v1/namespaces/%s/pods/%s:9464/proxy/metrics", r.namespace, pod))) {
		if strings.HasPrefix(line, "squint_partition_phase") && strings.HasSuffix(line, `phase="running"} 1`+"\n") {
			count++
		}
	}
	return count
}

// eventually fails the test unless try succeeds within two minutes.
func (r *release) eventually(try func() error) {
	r.Helper()
	r.must(retry(r.Context(), 2*time.Minute, try))
}
