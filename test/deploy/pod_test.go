//go:build external

package deploy

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator/client"
)

// secrets holds the content of Kubernetes Secrets by "NAME/KEY", and the service account's tokens by
// "kubelet/AUDIENCE".
type secrets map[string]string

func (s secrets) get(t *testing.T, name, key node) string {
	t.Helper()
	content, ok := s[name.String()+"/"+key.String()]
	if !ok {
		t.Fatalf("there is no Secret %s with the key %s", name, key)
	}
	return content
}

// A pod is the real binary, started as a kubelet would start the rendered container. Its volumes
// are temporary folders, and its address is loopback.
type pod struct {
	*testkit.Process
	container node
	env       []string
}

func startPod(t *testing.T, store secrets, args ...string) *pod {
	t.Helper()
	r := render(t, set(args, fmt.Sprint("operator.httpPort=", testkit.FreePort(t)), fmt.Sprint("api.port=", testkit.FreePort(t)))...)
	p := &pod{container: r.container()}

	root := t.TempDir()
	var mountPaths []string
	for _, mount := range p.container.at("volumeMounts").items() {
		path := mount.at("mountPath").String()
		mountPaths = append(mountPaths, path)
		for _, source := range r.pod().at("volumes").find("name", mount.at("name").String()).at("projected sources").items() {
			if token := source.at("serviceAccountToken"); token.value != nil {
				write(t, filepath.Join(root, path, token.at("path").String()), store.get(t, node{"kubelet"}, token.at("audience")))
			}
			for name, content := range store {
				key, ours := strings.CutPrefix(name, source.at("secret name").String()+"/")
				if isWhole := source.at("secret items").value == nil; ours && isWhole {
					write(t, filepath.Join(root, path, key), content)
				}
			}
			for _, item := range source.at("secret items").items() {
				write(t, filepath.Join(root, path, item.at("path").String()), store.get(t, source.at("secret name"), item.at("key")))
			}
		}
	}
	for _, variable := range p.container.at("env").items() {
		name, value := variable.at("name").String(), strings.ReplaceAll(variable.at("value").String(), "$$", "$")
		switch reference := variable.at("valueFrom secretKeyRef"); {
		case reference.value != nil:
			value = store.get(t, reference.at("name"), reference.at("key"))
		case name == "SQUINT_API_ADVERTISE" && slices.Contains(p.env, "POD_IP=127.0.0.1"):
			value = strings.ReplaceAll(value, "$(POD_IP)", "127.0.0.1")
		case variable.at("valueFrom fieldRef fieldPath").String() == "status.podIP":
			value = "127.0.0.1"
		case name == "SQUINT_HTTP" || name == "SQUINT_API":
			value = "127.0.0.1" + value
		case strings.HasPrefix(value, "/"):
			if !regexp.MustCompile("^(" + strings.Join(mountPaths, "|") + ")(/|$)").MatchString(value) {
				t.Fatalf("%s is %s, which is on no volume", name, value)
			}
			value = filepath.Join(root, value)
		}
		p.env = append(p.env, name+"="+value)
	}

	var arguments []string
	for _, argument := range p.container.at("args").items() {
		arguments = append(arguments, argument.String())
	}
	p.Process = testkit.Launch(t, p.exec(t, arguments...))
	return p
}

// exec is `kubectl exec POD -- squint ARGS`.
func (p *pod) exec(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.Command(testkit.Binary(t), args...)
	cmd.Env = p.env
	return cmd
}

func (p *pod) url(port node, path string) string {
	return fmt.Sprintf("http://127.0.0.1:%s%s", p.container.at("ports").find("name", port.String()).at("containerPort"), path)
}

// probe performs a rendered probe, such as "livenessProbe".
func (p *pod) probe(kind string) error {
	request := p.container.at(kind + " httpGet")
	_, err := get(p.url(request.at("port"), request.at("path").String()))
	return err
}

func (p *pod) awaitProbe(t *testing.T, kind string) {
	t.Helper()
	await(t, p.Process, func() error { return p.probe(kind) })
}

// awaitOutput repeats a command in the pod until its output matches.
func (p *pod) awaitOutput(t *testing.T, pattern string, args ...string) {
	t.Helper()
	await(t, p.Process, func() error {
		if output := testkit.Output(t, p.exec(t, args...)); !regexp.MustCompile(pattern).MatchString(output) {
			return fmt.Errorf("squint %s does not match %q:\n%s", args, pattern, output)
		}
		return nil
	})
}

// learns sends a round to a new stream, and waits for weights that favour its better expert.
func (p *pod) learns(t *testing.T, stream string) {
	t.Helper()
	testkit.Output(t, withInput(p.exec(t, "send", "-", "--key", stream, "--open-rounds", "0"), "a,b\n0.1,0.9\n"))
	p.awaitOutput(t, `"a": ?(0\.[5-9]|1)`, "tail", "--key", stream, "--from-beginning", "--exit", "--format", "jsonl")
}

func await(t *testing.T, process *testkit.Process, check func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	err := process.Await(ctx, func() error {
		err := check()
		if err != nil {
			time.Sleep(250 * time.Millisecond) // Some checks start a process.
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func get(url string) (string, error) {
	response, err := (&http.Client{Timeout: 30 * time.Second}).Get(url)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answers %s: %s", url, response.Status, body)
	}
	return string(body), err
}

func TestPodsOnSecuredKafka(t *testing.T) {
	kafka, err := apachekafka.Start(t.Context(), apachekafka.Options{Secure: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(kafka.Stop)
	if err := kafka.AllowAll(t.Context()); err != nil {
		t.Fatal(err)
	}
	secure := kafka.Secure
	store := secrets{
		"my-cluster-cluster-ca-cert/ca.crt": read(t, secure.CAFile),
		"squint/password":                   secure.Password,
		"authority/bundle.pem":              read(t, secure.CAFile),
		"identity/user.crt":                 read(t, secure.CertFile),
		"identity/user.key":                 read(t, secure.KeyFile),
		"login/user":                        secure.User,
		"api/bearer":                        "sesame",
		"login/secret":                      secure.Password,
	}
	strimzi := set(secured, "kafka.brokers="+secure.SASLAddr, "kafka.sasl.username="+secure.User, "operator.partitions=2")

	t.Run("everything", func(t *testing.T) {
		p := startPod(t, store, set(everything, "kafka.brokers="+secure.SASLAddr)...)
		p.awaitProbe(t, "readinessProbe")
		p.learns(t, "tuned")
		p.awaitOutput(t, `(?s)original.*\$\(HOME\)`, "state", "show", "tuned")
		followNotes(t, p, everything)
		testkit.Output(t, withInput(p.exec(t, "send", "-", "--key", "live"), "round,a,b,actual\n1,10,10,\n"))
		p.awaitOutput(t, `"forecast":10\b`, "tail", "--blends", "--from-beginning", "--exit", "--format", "jsonl")
		p.awaitOutput(t, `(?s)guard +on.*debias +on.*open-rounds +24.*retire-after +100`, "state", "show", "live")
		if _, err := get(p.url(node{"http"}, "/debug/pprof/")); err != nil {
			t.Error(err)
		}

		// Each pod has one of the two partitions, so one of them must ask the other.
		second := startPod(t, store, set(everything, "kafka.brokers="+secure.SASLAddr)...)
		second.awaitProbe(t, "readinessProbe")
		for _, p := range []*pod{p, second} {
			await(t, p.Process, func() error {
				_, _, err := client.API{URL: p.url(node{"api"}, ""), Token: "sesame"}.Blends(t.Context(), "live")
				return err
			})
		}
	})

	t.Run("rolling", func(t *testing.T) {
		values := set(strimzi, "learner.algorithm=rolling", "learner.intervals=80", "learner.shadow=new",
			"operator.appId=rolling", "operator.input=rolling-in", "operator.output=rolling-out")
		p := startPod(t, store, values...)
		p.awaitProbe(t, "readinessProbe")
		followNotes(t, p, values)
		testkit.Output(t, withInput(p.exec(t, "send", "-", "--key", "shop"), "round,old,new\n1,10,20\n2,11,21\n"))
		p.awaitOutput(t, `"horizon":2,.*"waiting":\[\],"forecast":11\b`, "tail", "--blends", "--exit", "--format", "jsonl")
		p.awaitOutput(t, `(?s)intervals +80.*shadow +new`, "state", "show", "shop")
	})

	t.Run("mutual TLS", func(t *testing.T) {
		p := startPod(t, store, set(everything, "kafka.brokers="+secure.MutualTLSAddr, "operator.appId=mutual",
			"operator.input=mutual-in", "operator.output=mutual-out",
			"kafka.sasl.mechanism=", "kafka.sasl.secretName=", "kafka.sasl.usernameKey=")...)
		p.awaitProbe(t, "readinessProbe")
		p.learns(t, "certified")
	})

	t.Run("OAuth", func(t *testing.T) {
		token, err := secure.Token(apachekafka.Audience, time.Hour)
		if err != nil {
			t.Fatal(err)
		}
		endpoint := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if id, secret, _ := r.BasicAuth(); id != secure.User || secret != secure.Password || r.PostFormValue("scope") != "kafka write" {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":3600}`, token)
		}))
		defer endpoint.Close()
		store := maps.Clone(store)
		store["kubelet/kafka"] = token
		store["authority/bundle.pem"] += string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: endpoint.Certificate().Raw}))
		for name, args := range map[string][]string{
			"endpoint": set(tokenURL, "kafka.sasl.tokenUrl="+endpoint.URL, "kafka.tls.serverName="),
			"file":     set(tokenFile, "kafka.tls.ca.secretName=my-cluster-cluster-ca-cert", "operator.partitions=2"),
		} {
			p := startPod(t, store, set(args, "kafka.brokers="+secure.SASLAddr, "operator.appId="+name, "operator.input="+name+"-in", "operator.output="+name+"-out")...)
			p.awaitProbe(t, "readinessProbe")
			p.learns(t, name)
		}
	})

	t.Run("Strimzi", func(t *testing.T) {
		// While the CA's key is replaced, ca.crt is the new one and the brokers still have the old.
		other := httptest.NewTLSServer(nil)
		other.Close()
		store := maps.Clone(store)
		store["my-cluster-cluster-ca-cert/ca-2026-03-01T00-00-00Z.crt"] = store["my-cluster-cluster-ca-cert/ca.crt"]
		store["my-cluster-cluster-ca-cert/ca.crt"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: other.Certificate().Raw}))
		store["my-cluster-cluster-ca-cert/ca.password"] = "no certificate"

		first := startPod(t, store, strimzi...)
		first.awaitProbe(t, "startupProbe")
		first.awaitProbe(t, "readinessProbe")
		followNotes(t, first, strimzi)
		if _, err := get(first.url(node{"http"}, "/debug/pprof/")); err == nil {
			t.Error("profiles are served by default")
		}

		// One pod loses the broker, and one starts without it. They stay live through the outage,
		// and through the rebalance and the restore that follow it.
		kafka.Kill(0)
		second := startPod(t, store, strimzi...)
		second.awaitProbe(t, "startupProbe")
		live := func() {
			for _, p := range []*pod{first, second} {
				if err := p.probe("livenessProbe"); err != nil {
					t.Fatal(err)
				}
			}
		}
		longerThanDefaultConnectTimeout := time.Now().Add(15 * time.Second)
		await(t, second.Process, func() error {
			live()
			if first.probe("readinessProbe") == nil || second.probe("readinessProbe") == nil {
				return errors.New("a pod is ready without a broker")
			}
			if time.Now().Before(longerThanDefaultConnectTimeout) {
				return errors.New("the outage is still short")
			}
			return nil
		})
		if err := kafka.Restart(t.Context(), 0); err != nil {
			t.Fatal(err)
		}
		for _, p := range []*pod{first, second} {
			await(t, p.Process, func() error { live(); return p.probe("readinessProbe") })
		}
		second.learns(t, "after-the-outage")

		grace, err := time.ParseDuration(render(t, strimzi...).pod().at("terminationGracePeriodSeconds").String() + "s")
		if err != nil {
			t.Fatal(err)
		}
		for _, p := range []*pod{first, second} {
			ctx, cancel := context.WithTimeout(t.Context(), grace)
			if err := p.Stop(ctx); err != nil {
				t.Error(err)
			}
			cancel()
			if strings.Contains(p.Log()+p.container.String(), secure.Password) {
				t.Error("the password is in the log or the manifest")
			}
		}
	})
}

// followNotes runs in the pod each command that Helm prints after an installation.
func followNotes(t *testing.T, p *pod, args []string) {
	t.Helper()
	install := append([]string{"install", "squint", chart, "--namespace", "prod", "--dry-run=client"}, args...)
	_, notes, _ := strings.Cut(testkit.Output(t, tool(t, "helm", install...)), "\nNOTES:")
	commands := regexp.MustCompile(`(?:printf '(.*)' \| )?kubectl -n prod exec (?:-i )?squint-0 -- squint (.*)`).FindAllStringSubmatch(notes, -1)
	if len(commands) != 4 {
		t.Fatalf("want 4 commands for the pod in:\n%s", notes)
	}
	for _, command := range commands {
		input, arguments := strings.ReplaceAll(command[1], `\n`, "\n"), strings.Fields(command[2])
		if strings.HasPrefix(command[2], "tail --key trial") {
			p.awaitOutput(t, `trial.*\ba\b`, arguments...)
			continue
		}
		testkit.Output(t, withInput(p.exec(t, arguments...), input))
	}
}
