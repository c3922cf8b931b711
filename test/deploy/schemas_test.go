//go:build external

package deploy

import (
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// The oldest version that Chart.yaml allows, and the newest that the validator knows.
var kubernetesVersions = []string{"1.27", "1.37"}

func validateManifests(t *testing.T, version, manifests string) *exec.Cmd {
	file := write(t, filepath.Join(t.TempDir(), "manifests.yaml"), manifests)
	return tool(t, "kubernetes-validate", "--strict", "--kubernetes-version", version, file)
}

// builtIn returns a release's objects apart from the Prometheus Operator's.
func builtIn(r release) (documents []string) {
	for _, object := range r.objects {
		if !strings.HasPrefix(object.at("apiVersion").String(), "monitoring.coreos.com/") {
			documents = append(documents, object.String())
		}
	}
	return documents
}

func TestManifestsAreValid(t *testing.T) {
	always := []string{"PodDisruptionBudget", "Service", "StatefulSet", "test Pod"}
	for name, c := range map[string]struct{ args, optional []string }{
		"default":    {minimal, nil},
		"emptyDir":   {set(minimal, "persistence.enabled=false", "resources=null"), nil},
		"secured":    {secured, []string{"NetworkPolicy", "jobs' NetworkPolicy"}},
		"token file": {tokenFile, []string{"ServiceAccount"}},
		"everything": {everything, []string{"API Service", "ConfigMap", "CronJob", "NetworkPolicy", "jobs' NetworkPolicy", "PrometheusRule", "ServiceAccount", "ServiceMonitor"}},
	} {
		t.Run(name, func(t *testing.T) {
			testkit.Output(t, tool(t, "helm", append([]string{"lint", "--strict", chart}, c.args...)...))
			r := render(t, c.args...)
			want := slices.Sorted(slices.Values(slices.Concat(always, c.optional)))
			if diff := cmp.Diff(want, slices.Sorted(maps.Keys(r.objects))); diff != "" {
				t.Errorf("kinds (-want +got):\n%s", diff)
			}
			for _, version := range kubernetesVersions {
				// An upgrade has the same objects, and its hook.
				documents := builtIn(render(t, append(upgrading(c.args), "--kube-version", version)...))
				// The validator only warns about an object that it has no schema for.
				report := testkit.Output(t, validateManifests(t, version, strings.Join(documents, "\n---\n")))
				if strings.Count(report, "passed for resource") != len(documents) {
					t.Errorf("want %d objects validated, got:\n%s", len(documents), report)
				}
			}
		})
	}
}

func TestManifestValidatorRefusesMistakes(t *testing.T) {
	good := render(t, minimal...).objects["StatefulSet"].String()
	for _, c := range []struct{ right, wrong, want string }{
		{`"readOnlyRootFilesystem"`, `"readonlyRootFilesystem"`, "readonlyRootFilesystem"},
		{`"replicas":2`, `"replicas":"two"`, "two"},
	} {
		refuses(t, validateManifests(t, kubernetesVersions[0], strings.Replace(good, c.right, c.wrong, 1)), c.want)
	}
}

func TestMonitoringObjectsFitTheirTypes(t *testing.T) {
	strict := filepath.Join(t.TempDir(), "strict")
	testkit.Output(t, exec.Command("go", "build", "-C", "strict", "-o", strict))

	r := render(t, everything...)
	_, dashboard := r.dashboard(t)
	for _, c := range []struct {
		object       node
		right, wrong string
	}{
		{r.objects["ServiceMonitor"], "interval", "intreval"},
		{render(t, podMonitored...).objects["PodMonitor"], "targetLabel", "target_label"},
		{r.objects["PrometheusRule"], "expr", "Expr"},
		{dashboard, "gridPos", "gridPosition"},
		{dashboard, "description", "descripton"},
	} {
		good := c.object.String()
		testkit.Output(t, withInput(exec.Command(strict), good))
		refuses(t, withInput(exec.Command(strict), strings.Replace(good, `"`+c.right+`"`, `"`+c.wrong+`"`, 1)), c.wrong)
	}
}

// Every default value, misspelt in turn, must be refused by name.
func TestMistypedKeysAreRefused(t *testing.T) {
	freeForm := []string{"dashboard.labels", "podSecurityContext.seccompProfile", "securityContext.capabilities"}
	var typos []string
	var walk func(prefix string, n node)
	walk = func(prefix string, n node) {
		for name, value := range n.fields() {
			typos = append(typos, prefix+name+"Typo")
			if !slices.Contains(freeForm, prefix+name) {
				walk(prefix+name+".", node{value})
			}
		}
	}
	walk("", parse(t, read(t, filepath.Join(chart, "values.yaml"))))

	args := set(minimal, strings.Join(typos, "=x,")+"=x")
	output, err := tool(t, "helm", append([]string{"template", chart}, args...)...).CombinedOutput()
	if err == nil {
		t.Fatal("Helm accepted mistyped keys")
	}
	for _, typo := range typos {
		path := strings.Split(typo, ".")
		parent := "at '" + strings.TrimSuffix("/"+strings.Join(path[:len(path)-1], "/"), "/") + "'"
		if !slices.ContainsFunc(strings.Split(string(output), "\n"), func(line string) bool {
			return strings.Contains(line, parent) && strings.Contains(line, "'"+path[len(path)-1]+"'")
		}) {
			t.Errorf("%s is not refused", typo)
		}
	}
}

func TestBadValuesAreRefused(t *testing.T) {
	for value, want := range map[string]string{
		"kafka.brokers=":                         "--set kafka.brokers=HOST:9092",
		"kafka.brokers=kafka":                    "/kafka/brokers",
		"kafka.brokers=SSL://kafka:9093":         "/kafka/brokers",
		"kafka.sasl.password=secret":             "'password'",
		"kafka.sasl.username=u":                  "set kafka.sasl.mechanism",
		"kafka.sasl.mechanism=plain":             "set kafka.sasl.secretName",
		"kafka.sasl.tokenFile=/token":            "set kafka.sasl.mechanism to oauthbearer",
		"kafka.sasl.mechanism=oauthbearer":       "either kafka.sasl.tokenUrl or",
		"operator.topicConfigs={inputs:a=1}":     "/operator/topicConfigs/0",
		"operator.commitInterval=100":            "/operator/commitInterval",
		"operator.emit=rounds":                   "/operator/emit",
		"operator.input=my losses":               "/operator/input",
		"operator.blends=my blends":              "/operator/blends",
		"operator.cacheMiB=much":                 "/operator/cacheMiB",
		"learner.guard=maybe":                    "/learner/guard",
		"learner.openRounds=10001":               "/learner/openRounds",
		"learner.openRounds=24":                  "set operator.blends",
		"learner.discount=0":                     "/learner/discount",
		"learner.discount=1.5":                   "/learner/discount",
		"learner.lossRange=1:0":                  "with LO below HI",
		"learner.lossRange=2:2.0":                "with LO below HI",
		"learner.lossRange=0:1e101":              "within ±1e100",
		"resources.requests.memory=2Gi":          "lower the request or raise the limit",
		"backup.enabled=true":                    "set backup.claimName",
		"backup.schedule=nightly":                "/backup/schedule",
		"backup.keep=0":                          "/backup/keep",
		"readinessProbe.periodSeconds=0":         "/readinessProbe/periodSeconds",
		"learner.prior.a=-1":                     "/learner/prior/a",
		"resources.limits.memory=512m":           "/resources/limits/memory",
		"terminationGracePeriodSeconds=5":        "/terminationGracePeriodSeconds",
		"serviceAccount.annotations.role=r":      "set serviceAccount.create",
		"podLabels.shard=1":                      "/podLabels/shard",
		"prometheusRule.overrides.Stuck.for=10m": "there is no alert Stuck",

		"serviceMonitor.enabled=true,podMonitor.enabled=true": "turn off either",
		"resources.requests.cpu=1,resources.limits.cpu=900m":  "resources.requests.cpu is above",
		"kafka.sasl.mechanism=plain,kafka.sasl.secretName=s":  "either kafka.sasl.username or",

		"kafka.sasl.mechanism=oauthbearer,kafka.sasl.tokenUrl=https://login.example":     "set kafka.sasl.secretName",
		"kafka.sasl.mechanism=oauthbearer,kafka.sasl.tokenFile=/t,kafka.sasl.username=u": "leave those empty",
	} {
		args := set(minimal, "prometheusRule.enabled=true", value)
		refuses(t, tool(t, "helm", append([]string{"template", chart}, args...)...), want)
	}
}
