//go:build external

package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var composeFile = inCheckout("deploy/compose.yaml")

func compose(t *testing.T) node { return parse(t, read(t, composeFile)) }

// composeMounts returns the checkout's files that a service mounts, by their path in the container.
func composeMounts(t *testing.T, service string) map[string]string {
	mounts := map[string]string{}
	for _, volume := range compose(t).at("services").at(service).at("volumes").items() {
		if parts := strings.Split(volume.String(), ":"); strings.HasPrefix(parts[0], ".") {
			mounts[parts[1]] = filepath.Join(filepath.Dir(composeFile), parts[0])
		}
	}
	return mounts
}

func TestComposeFileIsValid(t *testing.T) {
	validate := func(file string) *exec.Cmd {
		return tool(t, "check-jsonschema", "--builtin-schema", "vendor.compose-spec", file)
	}
	testkit.Output(t, validate(composeFile))
	broken := strings.Replace(read(t, composeFile), "read_only:", "readonly:", 1)
	refuses(t, validate(write(t, filepath.Join(t.TempDir(), "compose.yaml"), broken)), "readonly")

	for name, service := range compose(t).at("services").fields() {
		for _, port := range (node{service}).at("ports").items() {
			if !strings.HasPrefix(port.String(), "127.0.0.1:") {
				t.Errorf("%s publishes %s beyond loopback", name, port)
			}
		}
		for _, source := range composeMounts(t, name) {
			if _, err := os.Stat(source); err != nil { // Docker would make an empty folder there.
				t.Error(err)
			}
		}
	}
}

func TestComposeUsesTheChartsFiles(t *testing.T) {
	prometheus, grafana := composeMounts(t, "prometheus"), composeMounts(t, "grafana")
	rules := parse(t, read(t, prometheus["/etc/prometheus/prometheus.yml"])).at("rule_files").items()[0]
	if got := prometheus["/etc/prometheus/"+rules.String()]; got != filepath.Join(chart, "files", "alerts.yaml") {
		t.Errorf("Prometheus reads its rules from %q", got)
	}
	provider := parse(t, read(t, grafana["/etc/grafana/provisioning/dashboards/squintstream.yaml"])).at("providers").items()[0]
	if got := grafana[provider.at("options path").String()+"/squintstream.json"]; got != filepath.Join(chart, "files", "dashboard.json") {
		t.Errorf("Grafana reads its dashboard from %q", got)
	}
}

func TestDockerfileFitsTheChartAndTheCode(t *testing.T) {
	dockerfile, r := read(t, inCheckout("deploy/Dockerfile")), render(t, minimal...)
	language := strings.Split(testkit.Output(t, exec.Command("go", "list", "-m", "-f", "{{.GoVersion}}")), ".")
	for _, want := range []string{
		" golang:" + language[0] + "." + language[1] + " ",
		"USER " + r.pod().at("securityContext runAsUser").String() + ":" + r.pod().at("securityContext runAsGroup").String(),
		"SQUINT_STATE_DIR=" + r.env("SQUINT_STATE_DIR"),
		"SQUINT_HTTP=" + r.env("SQUINT_HTTP"),
	} {
		if !strings.Contains(dockerfile, want) {
			t.Errorf("the Dockerfile lacks %q", want)
		}
	}

	allowed := strings.Fields(read(t, inCheckout(".dockerignore")))
	list := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", inCheckout("cmd/squint"))
	for dir := range strings.Lines(testkit.Output(t, list)) {
		dir = strings.TrimPrefix(strings.TrimSpace(dir), testkit.Root()+"/")
		if top, _, _ := strings.Cut(dir, "/"); !slices.Contains(allowed, "!"+top) {
			t.Errorf(".dockerignore keeps the package %s from the builder", dir)
		}
	}
}
