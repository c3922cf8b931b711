//go:build external

package deploy

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var (
	chart = inCheckout("helm/squintstream")

	// Helm's arguments for the sets of values.
	minimal    = []string{"--set", "kafka.brokers=kafka:9092"}
	secured    = []string{"--values", filepath.Join(chart, "examples", "strimzi-scram.yaml")}
	everything = []string{"--values", inCheckout("test/deploy/testdata/everything.yaml")}
	tokenFile  = []string{"--values", filepath.Join(chart, "examples", "token-file.yaml")}
	tokenURL   = set(everything, "kafka.sasl.mechanism=oauthbearer", "kafka.sasl.tokenUrl=https://login.example/token",
		"kafka.sasl.scope=kafka write", "kafka.sasl.extensions.cluster=one", "kafka.sasl.extensions.pool=two")
	podMonitored = set(everything, "serviceMonitor.enabled=false", "podMonitor.enabled=true")
)

func inCheckout(path string) string { return filepath.Join(testkit.Root(), path) }

// set returns Helm's arguments with more values.
func set(base []string, values ...string) []string {
	return slices.Concat(base, []string{"--set", strings.Join(values, ",")})
}

// upgrading returns Helm's arguments for an upgrade. With no cluster to look at, every setting counts as changed.
func upgrading(base []string) []string { return slices.Concat(base, []string{"--is-upgrade"}) }

var toolPaths sync.Map

func tool(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	path, ok := toolPaths.Load(name)
	if !ok {
		found, err := testkit.Tool(name)
		if err != nil {
			t.Fatal(err)
		}
		path = found
		toolPaths.Store(name, path)
	}
	return exec.Command(path.(string), args...)
}

// refuses demands that cmd fail, and that its output mention want.
func refuses(t *testing.T, cmd *exec.Cmd, want string) {
	t.Helper()
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), want) {
		t.Errorf("%s: want a refusal that mentions %q, got %v:\n%s", cmd, want, err, output)
	}
}

func withInput(cmd *exec.Cmd, input string) *exec.Cmd {
	cmd.Stdin = strings.NewReader(input)
	return cmd
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// A node is a part of a YAML or JSON document. A missing part is an empty node.
type node struct{ value any }

func parse(t *testing.T, text string) (n node) {
	t.Helper()
	if err := yaml.UnmarshalStrict([]byte(text), &n.value); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return n
}

// at follows a path of field names that are separated by spaces.
func (n node) at(path string) node {
	for _, name := range strings.Fields(path) {
		n = node{n.fields()[name]}
	}
	return n
}

func (n node) fields() map[string]any {
	fields, _ := n.value.(map[string]any)
	return fields
}

func (n node) items() (items []node) {
	values, _ := n.value.([]any)
	for _, value := range values {
		items = append(items, node{value})
	}
	return items
}

// find returns the item of a list whose field has the given text.
func (n node) find(field, text string) node {
	for _, item := range n.items() {
		if item.at(field).String() == text {
			return item
		}
	}
	return node{}
}

// String returns a string as it is, nothing for an empty node, and JSON for all else.
func (n node) String() string {
	if text, ok := n.value.(string); ok || n.value == nil {
		return text
	}
	text, _ := json.Marshal(n.value) // It was parsed from JSON.
	return string(text)
}

// expect checks the text at each of the paths.
func (n node) expect(t *testing.T, want map[string]string) {
	t.Helper()
	for path, text := range want {
		if got := n.at(path).String(); got != text {
			t.Errorf("%s is %q, want %q", path, got, text)
		}
	}
}

// A release is the rendered chart.
type release struct {
	text    string
	objects map[string]node // by kind
}

// render renders the release "squint" in the namespace "prod".
func render(t *testing.T, args ...string) release {
	t.Helper()
	return renderAs(t, "prod", "squint", chart, args...)
}

func renderAs(t *testing.T, namespace, name, chart string, args ...string) release {
	t.Helper()
	text := testkit.Output(t, tool(t, "helm", append([]string{"template", name, chart, "--namespace", namespace}, args...)...))
	r := release{text, map[string]node{}}
	for _, document := range strings.Split(text, "\n---\n") {
		object := parse(t, document)
		kind := object.at("kind").String()
		if kind == "Service" && strings.HasSuffix(object.at("metadata name").String(), "-api") {
			kind = "API Service"
		}
		if kind == "NetworkPolicy" && strings.HasSuffix(object.at("metadata name").String(), "-jobs") {
			kind = "jobs' NetworkPolicy"
		}
		if kind == "Pod" {
			kind = object.at("metadata annotations helm.sh/hook").String() + " Pod"
		}
		r.objects[kind] = object
	}
	return r
}

func (r release) pod() node       { return r.objects["StatefulSet"].at("spec template spec") }
func (r release) container() node { return r.pod().at("containers").items()[0] }

func (r release) env(name string) string {
	return r.container().at("env").find("name", name).at("value").String()
}

func (r release) rules() node {
	return r.objects["PrometheusRule"].at("spec groups").items()[0].at("rules")
}

// dashboard returns the dashboard's file name and content.
func (r release) dashboard(t *testing.T) (string, node) {
	t.Helper()
	for name, text := range r.objects["ConfigMap"].at("data").fields() {
		return name, parse(t, node{text}.String())
	}
	t.Fatal("the release has no dashboard")
	return "", node{}
}
