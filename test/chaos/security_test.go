//go:build external

package chaos

import (
	"context"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// guarded is a broker that demands TLS, a login and ACLs, except of the rigs,
// which use its plain listener.
type guarded struct {
	*apachekafka.Cluster
	table, export string // files for `send` and `state import`
}

// A login is how a command presents itself.
type login struct {
	flags    []string
	password string // for the environment
}

const wrongPassword = "not-the-Pa55word"

func TestSecurity(t *testing.T) {
	t.Parallel()
	apachekafka.RequireSecure(t)
	g := &guarded{Cluster: ownCluster(t, apachekafka.Options{Secure: true, Config: steady(map[string]string{
		"listener.name.sasl_ssl.scram-sha-256.connections.max.reauth.ms": "2000",
	})})}
	g.table = tempFile(t, "stream,a,b\nsent,0.25,0.75\n")
	source := newRig(t, g.Addrs()).launch(1)
	source.verify()
	g.export = source.export()

	t.Run("logins", g.testLogins)
	t.Run("mistakes", g.testMistakes)
	t.Run("renewal", g.testRenewal)
	t.Run("OAuth", g.testOAuth)
	t.Run("another's transaction", g.testForeignTransaction)
	t.Run("ACLs", g.testMissingACLs)
}

func tempFile(t *testing.T, content string) string {
	name := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(name, []byte(content), 0o600))
	return name
}

func (g *guarded) mutualTLS() login {
	s := g.Secure
	return login{flags: []string{"--brokers", s.MutualTLSAddr, "--tls-ca-file", s.CAFile, "--tls-cert-file", s.CertFile, "--tls-key-file", s.KeyFile}}
}

func (g *guarded) sasl(mechanism, password string, flags ...string) login {
	s := g.Secure
	return login{append([]string{"--brokers", s.SASLAddr, "--tls-ca-file", s.CAFile, "--sasl-mechanism", mechanism, "--sasl-username", s.User}, flags...), password}
}

// commands returns every command that talks to Kafka, less its login.
func (g *guarded) commands(r *rig) map[string][]string {
	return map[string][]string{
		"run":                 append([]string{"run", "--state-dir", r.t.TempDir(), "--http=", "--log-level=debug"}, r.topicFlags()...),
		"send":                {"send", g.table, "--input", r.Input},
		"tail":                {"tail", "--exit", "--format=jsonl", "--output", r.Output},
		"tail --dead-letters": {"tail", "--exit", "--dead-letters", "--app-id", r.ID},
		"state list":          {"state", "list", "--app-id", r.ID},
		"state show":          {"state", "show", "sent", "--app-id", r.ID},
		"state export":        {"state", "export", "--app-id", r.ID},
		"state import":        append([]string{"state", "import", g.export, "--partitioner=murmur2", "--offsets=earliest"}, r.topicFlags()...),
	}
}

// start runs a command, and at the test's end makes sure that it printed no secret.
func (g *guarded) start(t *testing.T, as login, arguments []string) *testkit.Process {
	cmd := exec.Command(testkit.Binary(t), override(arguments, as.flags)...)
	cmd.Env = append(os.Environ(), "SQUINT_SASL_PASSWORD="+as.password)
	process := testkit.Launch(t, cmd)
	key, err := os.ReadFile(g.Secure.KeyFile)
	must(t, err)
	t.Cleanup(func() {
		for _, secret := range []string{g.Secure.Password, wrongPassword, strings.Split(string(key), "\n")[2]} {
			if strings.Contains(process.Log(), secret) {
				t.Errorf("squint %s printed a secret", arguments[0])
			}
		}
	})
	return process
}

// expectRefusal requires a command to fail, with all the phrases in its last line.
func expectRefusal(t *testing.T, process *testkit.Process, phrases ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	failed := process.Wait(ctx) != nil && ctx.Err() == nil
	_, last, _ := strings.Cut(process.Log(), "squint: ")
	if !failed || strings.Count(last, "\n") != 1 || !containsAll(last, phrases...) {
		t.Errorf("want a failure that says %q", phrases)
	}
	t.Log(strings.TrimSpace(last))
}

// Each command has only the ACLs that the manual lists for it.
func (g *guarded) testLogins(t *testing.T) {
	password := g.Secure.Password
	for name, as := range map[string]login{
		"mutual TLS":    g.mutualTLS(),
		"PLAIN":         g.sasl("plain", password),
		"SCRAM-SHA-256": g.sasl("scram-sha-256", password, "--tls-server-name=localhost"),
		"SCRAM-SHA-512": g.sasl("scram-sha-512", "", "--sasl-password-file", tempFile(t, password+"\n")),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, g.Addrs())
			commands := g.commands(r)
			succeed := func(command, phrase string) {
				t.Helper()
				g.allowOnly(r, documented(t, command))
				process := g.start(t, as, commands[command])
				if must(t, process.Wait(patient(t))); !strings.Contains(process.Log(), phrase) {
					t.Fatalf("squint %s did not print %q", command, phrase)
				}
			}
			g.allowOnly(r, append(documented(t, "run"), documented(t, "to create the topics")...))
			operator := g.start(t, as, commands["run"])
			r.send(200)
			r.drain()
			must(t, operator.Stop(patient(t)))

			succeed("send", "Sent")
			g.allowOnly(r, documented(t, "run"))
			operator = g.start(t, as, g.commands(r)["run"]) // on a new folder, so it restores
			r.send(200)
			r.verify()
			must(t, operator.Stop(patient(t)))

			succeed("tail", `"stream":"sent"`)
			succeed("tail --dead-letters", "bad_arrow")
			succeed("state list", "sent")
			succeed("state show", "sent")
			succeed("state export", `"stream":"sent"`)

			r = newRig(t, g.Addrs())
			r.createTopics()
			commands = g.commands(r)
			succeed("state import", "Imported")
		})
	}
}

func (g *guarded) testMistakes(t *testing.T) {
	s := g.Secure
	stranger := httptest.NewTLSServer(nil)
	stranger.Close()
	otherCA := tempFile(t, certificateOf(stranger))
	with := func(flags ...string) login { return login{flags, s.Password} }
	scram := []string{"--sasl-mechanism=scram-sha-512", "--sasl-username", s.User}

	for _, c := range []struct {
		name string
		as   login
		want string
	}{
		{"wrong PLAIN password", g.sasl("plain", wrongPassword), "password is wrong"},
		{"wrong SCRAM-SHA-256 password", g.sasl("scram-sha-256", wrongPassword), "password is wrong"},
		{"wrong SCRAM-SHA-512 password", g.sasl("scram-sha-512", wrongPassword), "password is wrong"},
		{"unknown user", g.sasl("scram-sha-512", s.Password, "--sasl-username=nobody"), "username or password"},
		{"untrusted CA", g.sasl("plain", s.Password, "--tls-ca-file", otherCA), "--tls-ca-file"},
		{"wrong server name", g.sasl("plain", s.Password, "--tls-server-name=elsewhere.invalid"), "--tls-server-name"},
		{"no client certificate", with("--brokers", s.MutualTLSAddr, "--tls-ca-file", s.CAFile), "--tls-cert-file"},
		{"the key as the certificate", login{flags: append(g.mutualTLS().flags, "--tls-cert-file", s.KeyFile)}, "--tls-cert-file"},
		{"no TLS", with("--brokers", s.MutualTLSAddr), "TLS"},
		{"SASL without TLS", with(append(scram, "--brokers", s.SASLAddr)...), "TLS"},
		{"no SASL", with("--brokers", s.SASLAddr, "--tls-ca-file", s.CAFile), "SASL"},
		{"TLS to a plain listener", with("--brokers", g.Addrs()[0], "--tls"), "TLS"},
		{"SASL to a plain listener", with(append(scram, "--brokers", g.Addrs()[0])...), "does not use SASL"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var processes []*testkit.Process
			for _, arguments := range g.commands(newRig(t, g.Addrs())) {
				processes = append(processes, g.start(t, c.as, append(arguments, "--connect-timeout=2s")))
			}
			for _, process := range processes {
				expectRefusal(t, process, c.want)
			}
		})
	}
}
