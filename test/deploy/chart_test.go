//go:build external

package deploy

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestDefaultPodIsLockedDown(t *testing.T) {
	r := render(t, minimal...)
	r.pod().expect(t, map[string]string{
		"automountServiceAccountToken":        "false",
		"enableServiceLinks":                  "false",
		"securityContext runAsNonRoot":        "true",
		"securityContext seccompProfile type": "RuntimeDefault",
	})
	r.container().expect(t, map[string]string{
		"args": `["run"]`,
		"securityContext allowPrivilegeEscalation": "false",
		"securityContext readOnlyRootFilesystem":   "true",
		"securityContext capabilities":             `{"drop":["ALL"]}`,
	})
}

func TestObjectsFindEachOther(t *testing.T) {
	r := render(t, everything...)
	statefulSet, service := r.objects["StatefulSet"], r.objects["Service"]
	statefulSet.expect(t, map[string]string{
		"spec serviceName":         service.at("metadata name").String(),
		"spec podManagementPolicy": "Parallel",
	})
	service.expect(t, map[string]string{"spec clusterIP": "None"})

	const selector = `{"app.kubernetes.io/instance":"squint","app.kubernetes.io/name":"squintstream"}`
	for _, got := range []node{
		statefulSet.at("spec selector matchLabels"),
		service.at("spec selector"),
		r.objects["PodDisruptionBudget"].at("spec selector matchLabels"),
		r.objects["NetworkPolicy"].at("spec podSelector matchLabels"),
		r.objects["ServiceMonitor"].at("spec selector matchLabels"),
		r.pod().at("topologySpreadConstraints").items()[0].at("labelSelector matchLabels"),
	} {
		got.expect(t, map[string]string{"": selector})
	}
	labels := map[string]string{"app.kubernetes.io/instance": "squint", "app.kubernetes.io/name": "squintstream", "team": "forecasting"}
	statefulSet.at("spec template metadata labels").expect(t, labels)
	for kind, object := range r.objects {
		if kind != "test Pod" { // which must not be taken for a replica
			object.at("metadata labels").expect(t, labels)
		}
	}

	port := r.objects["ServiceMonitor"].at("spec endpoints").items()[0].at("port").String()
	target := service.at("spec ports").find("name", port).at("targetPort").String()
	if got := r.container().at("ports").find("name", target).at("containerPort"); ":"+got.String() != r.env("SQUINT_HTTP") {
		t.Errorf("Prometheus would scrape port %q, but the operator listens on %s", got, r.env("SQUINT_HTTP"))
	}
}

func TestPlatformAdditions(t *testing.T) {
	r := render(t, everything...)
	r.objects["ServiceAccount"].expect(t, map[string]string{"metadata name": "forecasting", "metadata annotations example.com/role": "forecasting"})
	r.pod().expect(t, map[string]string{"serviceAccountName": "forecasting", "initContainers": `[{"image":"registry.example/prepare","name":"prepare"}]`})
	r.pod().at("containers").find("name", "renewer").expect(t, map[string]string{"image": "registry.example/renewer"})
	// `kubectl exec` takes the first container.
	r.container().expect(t, map[string]string{"name": "squint", "envFrom": `[{"secretRef":{"name":"proxy"}}]`})

	unnamed := render(t, tokenFile...)
	unnamed.objects["ServiceAccount"].expect(t, map[string]string{"metadata name": "squint"})
	unnamed.pod().expect(t, map[string]string{"serviceAccountName": "squint"})
}

func TestUnderAnUmbrellaChart(t *testing.T) {
	umbrella := t.TempDir()
	if err := os.CopyFS(filepath.Join(umbrella, "charts", "squintstream"), os.DirFS(chart)); err != nil {
		t.Fatal(err)
	}
	write(t, filepath.Join(umbrella, "Chart.yaml"), `{apiVersion: v2, name: platform, version: 1.0.0,
  dependencies: [{name: squintstream, version: "*", condition: squintstream.enabled}]}`)
	values := node{object{"global": object{"region": "north"}, "squintstream": parse(t, read(t, everything[1])).value}}
	write(t, filepath.Join(umbrella, "values.yaml"), values.String())

	on := renderAs(t, "prod", "squint", umbrella, "--set", "squintstream.enabled=true")
	for kind, alone := range render(t, everything...).objects {
		on.objects[kind].expect(t, map[string]string{"": alone.String()})
	}
	if off := renderAs(t, "prod", "squint", umbrella, "--set", "squintstream.enabled=false"); off.text != "" {
		t.Errorf("turned off, the chart renders:\n%s", off.text)
	}
}

func TestNetworkPolicyLetsKafkaThrough(t *testing.T) {
	for want, args := range map[string][]string{
		`[{"port":9093,"protocol":"TCP"},{"port":9094,"protocol":"TCP"}]`: everything,
		`[{"port":9092,"protocol":"TCP"}]`:                                set(minimal, "networkPolicy.enabled=true"),
		`[{"port":19092,"protocol":"TCP"}]`:                               set(secured, "networkPolicy.kafkaPorts={19092}"),
	} {
		render(t, args...).objects["NetworkPolicy"].at("spec egress").items()[1].expect(t, map[string]string{"ports": want})
	}
}

func TestTheAPIIsReachedThroughItsServiceAndByTheOtherReplicas(t *testing.T) {
	r := render(t, everything...)
	const replicas = `{"podSelector":{"matchLabels":{"app.kubernetes.io/instance":"squint","app.kubernetes.io/name":"squintstream"}}}`
	r.objects["API Service"].at("spec").expect(t, map[string]string{
		"ports": `[{"name":"api","port":8443,"targetPort":"api"}]`, "selector": r.objects["Service"].at("spec selector").String(),
	})
	policy := r.objects["NetworkPolicy"].at("spec")
	policy.at("ingress").items()[1].expect(t, map[string]string{
		"ports": `[{"port":"api","protocol":"TCP"}]`, "from": `[` + replicas + `,{"podSelector":{"matchLabels":{"app":"shop"}}}]`,
	})
	policy.at("egress").items()[2].expect(t, map[string]string{"ports": `[{"port":8443,"protocol":"TCP"}]`, "to": `[` + replicas + `]`})

	for want, args := range map[string][]string{
		"set api.secretName": set(everything, "api.secretName="),
		"change api.port":    set(everything, "api.port=8080"),
	} {
		refuses(t, tool(t, "helm", append([]string{"template", "squint", chart}, args...)...), want)
	}
}

func TestNetworkPolicyLetsTokensThrough(t *testing.T) {
	for url, port := range map[string]string{"https://login.example/token": "443", "http://login/a:1": "80", "https://[::1]:8443": "8443"} {
		egress := render(t, set(tokenURL, "kafka.sasl.tokenUrl="+url)...).objects["NetworkPolicy"].at("spec egress").items()
		egress[len(egress)-1].expect(t, map[string]string{
			"ports": `[{"port":` + port + `,"protocol":"TCP"}]`, "to": `[{"ipBlock":{"cidr":"198.51.100.0/24"}}]`,
		})
	}
}

// The operator ignores a variable that it does not know, so a wrong name would pass unnoticed.
func TestEveryFlagHasAValue(t *testing.T) {
	help := testkit.Output(t, exec.Command(testkit.Binary(t), "run", "--help"))
	values := read(t, filepath.Join(chart, "values.yaml"))
	var want, got []string
	for _, match := range regexp.MustCompile(`(?m)^ {2,6}(?:-\w, )?--([a-z-]+)`).FindAllStringSubmatch(help, -1) {
		flag := match[1]
		if slices.Contains([]string{"help", "version", "embedded"}, flag) {
			continue
		}
		variable := "SQUINT_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
		if flag == "ignore" {
			variable = "SQUINT_RUN_IGNORE"
		}
		if want = append(want, variable); !strings.Contains(help, "$"+variable+")") {
			t.Errorf("--%s does not have the variable %s", flag, variable)
		}
		if flag != "state-dir" && !regexp.MustCompile(`--`+flag+`[^a-z-]`).MatchString(values) {
			t.Errorf("values.yaml does not mention --%s", flag)
		}
	}
	var variables []node
	for _, args := range [][]string{tokenURL, tokenFile, set(minimal, "learner.algorithm=rolling", "learner.intervals=80", "learner.shadow=new")} {
		variables = append(variables, render(t, args...).container().at("env").items()...)
	}
	for _, variable := range variables {
		if name := variable.at("name").String(); strings.HasPrefix(name, "SQUINT_") {
			got = append(got, name)
		}
	}
	slices.Sort(want)
	slices.Sort(got)
	if diff := cmp.Diff(want, slices.Compact(got)); diff != "" {
		t.Errorf("variables (-flags +chart):\n%s", diff)
	}
}

func TestEachSettingRollsThePods(t *testing.T) {
	template := func(args []string) string {
		return render(t, args...).objects["StatefulSet"].at("spec template").String()
	}
	file := write(t, filepath.Join(t.TempDir(), "values.yaml"), "{operator: {blends: blends}, learner: {algorithm: rolling}}")
	before, changed := template(append([]string{"--values", file}, minimal...)), parse(t, read(t, everything[1]))
	for _, section := range []string{"operator", "learner", "image"} {
		for name := range parse(t, read(t, filepath.Join(chart, "values.yaml"))).at(section).fields() {
			value := changed.at(section).at(name).value
			if name == "intervals" || name == "shadow" { // which that file's algorithm cannot have
				value = "80"
			}
			values := node{map[string]any{section: map[string]any{name: value}}}
			if template(slices.Concat([]string{"--values", file, "--set-json", values.String()}, minimal)) == before {
				t.Errorf("%s leaves the pod template as it is", values)
			}
		}
	}
}

func TestUpgradeTouchesNoImmutableField(t *testing.T) {
	dir := t.TempDir()
	testkit.Output(t, tool(t, "helm", "package", chart, "--version", "9.9.9+b1", "--app-version", "9.9.9+b1", "--destination", dir))
	before := render(t, set(minimal, "persistence.size=20Gi", "persistence.storageClass=fast")...)
	after := renderAs(t, "prod", "squint", filepath.Join(dir, "squintstream-9.9.9+b1.tgz"), everything...)
	for kind, paths := range map[string][]string{
		"StatefulSet": {"metadata name", "spec selector", "spec serviceName", "spec podManagementPolicy", "spec volumeClaimTemplates"},
		"Service":     {"metadata name", "spec clusterIP"},
	} {
		for _, path := range paths {
			after.objects[kind].expect(t, map[string]string{path: before.objects[kind].at(path).String()})
		}
	}
	after.objects["Service"].expect(t, map[string]string{"metadata labels helm.sh/chart": "squintstream-9.9.9_b1"})
}

// `helm upgrade --reuse-values` puts the installed chart's defaults in place of
// the new one's, so every value that came later may be missing.
func TestFirstReleasesValuesStillRender(t *testing.T) {
	upgraded := filepath.Join(t.TempDir(), "squintstream")
	if err := os.CopyFS(upgraded, os.DirFS(chart)); err != nil {
		t.Fatal(err)
	}
	write(t, filepath.Join(upgraded, "values.yaml"), read(t, inCheckout("test/deploy/testdata/values-0.1.0.yaml")))
	got := renderAs(t, "prod", "squint", upgraded, secured...).text
	if diff := cmp.Diff(render(t, secured...).text, got); diff != "" {
		t.Errorf("manifests (-today's defaults +the first release's):\n%s", diff)
	}
}

func TestValuesBecomePlainText(t *testing.T) {
	for _, c := range []struct{ values, variable, want string }{
		{`{operator: {cacheMiB: 1000000}}`, "SQUINT_CACHE_MIB", "1000000"},
		{`{}`, "SQUINT_CACHE_MIB", "64"},
		{`{operator: {cacheMiB: auto}}`, "SQUINT_CACHE_MIB", "499"},
		{`{operator: {cacheMiB: auto}, resources: {limits: {memory: 512Mi}}}`, "SQUINT_CACHE_MIB", "192"},
		{`{operator: {cacheMiB: auto}, resources: {limits: {memory: 128Mi}}}`, "SQUINT_CACHE_MIB", "16"},
		{`{operator: {cacheMiB: auto}, resources: {limits: {memory: 2Ti}}}`, "SQUINT_CACHE_MIB", "1258176"},
		{`{operator: {cacheMiB: auto}, resources: {limits: null}}`, "SQUINT_CACHE_MIB", ""},
		{`{learner: {algorithm: adaptive}}`, "SQUINT_ALGORITHM", "adaptive"},
		{`{learner: {guard: off}}`, "SQUINT_GUARD", "off"},
		{`{learner: {guard: "off"}}`, "SQUINT_GUARD", "off"},
		{`{learner: {debias: on}}`, "SQUINT_DEBIAS", "on"},
		{`{learner: {openRounds: 0}}`, "SQUINT_OPEN_ROUNDS", "0"},
		{`{learner: {discount: 0.9999999}}`, "SQUINT_DISCOUNT", "0.9999999"},
		{`{learner: {discount: "0.5"}}`, "SQUINT_DISCOUNT", "0.5"},
		{`{learner: {prior: {a: 1.0e+12, b: 1.5e-7}}}`, "SQUINT_PRIOR", "a=1000000000000,b=0.00000015"},
		{`{learner: {prior: {$(HOME): 2}}}`, "SQUINT_PRIOR", "$$(HOME)=2"},
		{`{operator: {topicConfigs: ["a.b=1,2", "input:c="]}}`, "SQUINT_TOPIC_CONFIG", "a.b=1,2;input:c="},
		{`{operator: {input: "2024"}}`, "SQUINT_INPUT", "2024"},
		{`{kafka: {brokers: [a:1, "[::1]:2"]}}`, "SQUINT_BROKERS", "a:1,[::1]:2"},
		{`{kafka: {brokers: "a:1, b:2"}}`, "SQUINT_BROKERS", "a:1,b:2"},
		{`{}`, "SQUINT_CONNECT_TIMEOUT", "0s"},
		{`{}`, "GOMEMLIMIT", "870MiB"},
		{`{resources: {limits: {memory: 1.5Gi}}}`, "GOMEMLIMIT", "1305MiB"},
		{`{resources: {limits: {memory: 500M}}}`, "GOMEMLIMIT", "405MiB"},
		{`{resources: {limits: {memory: 2147483648}}}`, "GOMEMLIMIT", "1740MiB"},
		{`{resources: {limits: null}}`, "GOMEMLIMIT", ""},
		{`{extraEnv: [{name: GOMEMLIMIT, value: 1GiB}]}`, "GOMEMLIMIT", "1GiB"},
	} {
		file := write(t, filepath.Join(t.TempDir(), "values.yaml"), c.values)
		if got := render(t, slices.Concat(secured, []string{"--values", file})...).env(c.variable); got != c.want {
			t.Errorf("%s: %s is %q, want %q", c.values, c.variable, got, c.want)
		}
	}
	if number := regexp.MustCompile(`\b\d[\d.]*e[-+]\d+\b`).FindString(render(t, everything...).text); number != "" {
		t.Errorf("the manifests hold the number %s", number)
	}
}

func TestADefaultRequestFollowsASmallerLimit(t *testing.T) {
	for limits, want := range map[string]string{
		"resources.limits.memory=256Mi": `{"cpu":"250m","memory":"256Mi"}`,
		"resources.limits.memory=600M":  `{"cpu":"250m","memory":"512Mi"}`,
		"resources.limits.cpu=0.1":      `{"cpu":"0.1","memory":"512Mi"}`,
		"resources.limits.cpu=1":        `{"cpu":"250m","memory":"512Mi"}`,
	} {
		render(t, set(minimal, limits)...).container().expect(t, map[string]string{"resources requests": want})
	}
}

func TestProbesAndServicesCanBeAdjusted(t *testing.T) {
	r := render(t, everything...)
	r.objects["StatefulSet"].expect(t, map[string]string{"spec minReadySeconds": "20"})
	r.container().expect(t, map[string]string{
		"startupProbe failureThreshold":     "300",
		"startupProbe periodSeconds":        "2",
		"livenessProbe initialDelaySeconds": "7",
		"readinessProbe":                    `{"failureThreshold":3,"httpGet":{"path":"/readyz","port":"http"},"periodSeconds":1,"timeoutSeconds":2}`,
	})
	r.objects["Service"].expect(t, map[string]string{"metadata annotations": `{"example.com/owner":"forecasting","example.com/scrape":"true"}`})
	r.objects["API Service"].expect(t, map[string]string{"metadata annotations": `{"example.com/balancer":"internal","example.com/owner":"forecasting"}`})
}

func TestThePodMonitorGivesTheJobThatTheAlertsSelect(t *testing.T) {
	r := render(t, podMonitored...)
	monitor := r.objects["PodMonitor"]
	monitor.expect(t, map[string]string{"metadata labels release": "prometheus", "spec selector": r.objects["StatefulSet"].at("spec selector").String()})
	endpoint := monitor.at("spec podMetricsEndpoints").items()[0]
	endpoint.expect(t, map[string]string{"interval": "20s"})
	r.container().at("ports").find("name", endpoint.at("port").String()).expect(t, map[string]string{"containerPort": "8080"})
	job := endpoint.at("relabelings").find("targetLabel", "job").at("replacement").String()
	r.rules().find("alert", "SquintDown").expect(t, map[string]string{"expr": `absent(squint_build_info{namespace="prod", job="` + job + `"})`})
}

func TestReleasesStayApart(t *testing.T) {
	long := strings.Repeat("a", 52)
	validName := regexp.MustCompile(`^[a-z]([a-z0-9-]{0,50}[a-z0-9])?$`)
	owners := map[string]string{}
	for _, id := range []string{"a-b/c", "a/b-c", "a/c", "a/b.c", "a/1st", "a/" + long + "x", "a/" + long + "y"} {
		namespace, name, _ := strings.Cut(id, "/")
		r := renderAs(t, namespace, name, chart, set(minimal, "dashboard.enabled=true")...)
		object := r.objects["StatefulSet"].at("metadata name").String()
		if !validName.MatchString(object) {
			t.Errorf("%s: %q cannot name both a Service and a StatefulSet", id, object)
		}
		file, dashboard := r.dashboard(t)
		for _, claim := range []string{
			"app id " + r.env("SQUINT_APP_ID"), "object " + namespace + "/" + object, "file " + file,
			"uid " + dashboard.at("uid").String(), "title " + dashboard.at("title").String(),
		} {
			if other, taken := owners[claim]; taken {
				t.Errorf("%s and %s share the %s", id, other, claim)
			}
			owners[claim] = id
		}
	}
}

func TestAlertsCanBeAdjusted(t *testing.T) {
	rules := render(t, set(everything, `prometheusRule.selector=app="mine"`)...).rules()
	rules.find("alert", "SquintSlowRestore").expect(t, map[string]string{
		"for":                     "1h",
		"labels":                  `{"severity":"info","team":"forecasting"}`,
		"annotations runbook_url": "https://wiki.example/runbook#squintslowrestore",
	})
	rules.find("alert", "SquintDown").expect(t, map[string]string{
		"expr":   `absent(squint_build_info{app="mine"})`,
		"labels": `{"severity":"critical","team":"forecasting"}`,
	})
	for alert, hourly := range map[string]string{"SquintInputFell": "[3600s]))[1800s:150s]", "SquintModelSilent": "[25200s])) > 1.5 * 3600", "SquintInputQuiet": "offset 5400s"} {
		if expr := rules.find("alert", alert).at("expr").String(); !strings.Contains(expr, hourly) {
			t.Errorf("for hourly jobs, %s lacks %q:\n%s", alert, hourly, expr)
		}
	}
	if rule := rules.find("alert", "SquintLowDisk"); rule.value != nil {
		t.Errorf("a disabled alert is rendered: %s", rule)
	}
}

func TestDocsMentionOnlyRealValues(t *testing.T) {
	values := parse(t, read(t, filepath.Join(chart, "values.yaml")))
	sections := strings.Join(slices.Collect(maps.Keys(values.fields())), "|")
	mention := regexp.MustCompile("(?:`|--set )((?:" + sections + `)(?:\.\w+)+)`)
	for _, page := range []string{"api", "deploy", "monitoring", "runbook"} {
		for _, match := range mention.FindAllStringSubmatch(read(t, inCheckout("docs/"+page+".md")), -1) {
			if values.at(strings.ReplaceAll(match[1], ".", " ")).value == nil && !strings.HasSuffix(match[1], ".json") {
				t.Errorf("docs/%s.md mentions %s, which is not a value", page, match[1])
			}
		}
	}
}
