//go:build external

package chaos

import (
	"cmp"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func awaitLog(t *testing.T, process *testkit.Process, phrases ...string) {
	t.Helper()
	must(t, process.Await(patient(t), func() error {
		if !containsAll(process.Log(), phrases...) {
			return fmt.Errorf("the log does not say %q", phrases)
		}
		return nil
	}))
}

// replace changes a file in one step, as the kubelet does.
func replace(name, content string) error {
	if err := os.WriteFile(name+".new", []byte(content), 0o600); err != nil {
		return err
	}
	return os.Rename(name+".new", name)
}

func certificateOf(server *httptest.Server) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
}

// workFor keeps an operator busy for longer than its SASL sessions last, and
// requires that their ends go unnoticed.
func (r *rig) workFor(d time.Duration, operator *testkit.Process) {
	r.t.Helper()
	r.rate = 100
	r.feed()
	awaitLog(r.t, operator, "msg=restored")
	time.Sleep(d)
	r.drain()
	if text := operator.Log(); strings.Count(text, "msg=assigned") != 1 || strings.Count(text, "msg=restored") != r.partitions {
		r.t.Errorf("the operator has joined or restored again:\n%s", text)
	}
}

// SCRAM-SHA-256 has short sessions here, so new connections are soon needed.
func (g *guarded) testRenewal(t *testing.T) {
	must(t, g.AllowAll(patient(t)))
	ca, err := os.ReadFile(g.Secure.CAFile)
	must(t, err)
	caFile, passwordFile := tempFile(t, string(ca)), tempFile(t, g.Secure.Password)
	r := newRig(t, g.Addrs())
	operator := g.start(t, g.sasl("scram-sha-256", "", "--sasl-password-file", passwordFile, "--tls-ca-file", caFile),
		append(g.commands(r)["run"], "--transaction-timeout=10s")) // after which a failure shows in the log
	r.workFor(5*time.Second, operator)

	setPassword := func(password string) {
		altered, err := r.admin.AlterUserSCRAMs(patient(t), nil, []kadm.UpsertSCRAM{{User: g.Secure.User, Mechanism: kadm.ScramSha256, Iterations: 4096, Password: password}})
		must(t, err)
		must(t, altered.Error())
	}
	setPassword("renewed")
	defer setPassword(g.Secure.Password)
	awaitLog(t, operator, "password is wrong")
	must(t, replace(passwordFile, "renewed\n"))
	r.send(50)
	r.drain()

	stranger := httptest.NewTLSServer(nil)
	stranger.Close()
	must(t, replace(caFile, certificateOf(stranger)))
	awaitLog(t, operator, "unknown authority")
	must(t, replace(caFile, certificateOf(stranger)+string(ca)))
	r.send(50)
	r.verify()
}

func (g *guarded) testOAuth(t *testing.T) {
	const lifetime = 3 * time.Second
	s := g.Secure
	must(t, g.AllowAll(patient(t)))
	var issued atomic.Int32
	endpoint := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if id, secret, _ := r.BasicAuth(); id != s.User || secret != s.Password || r.PostFormValue("grant_type") != "client_credentials" {
			w.WriteHeader(http.StatusUnauthorized)
			_, _ = fmt.Fprintf(w, `{"error":"invalid_client","error_description":"%s is wrong"}`, r.PostFormValue("client_secret"))
			return
		}
		token, _ := s.Token(r.PostFormValue("scope"), lifetime)
		issued.Add(1)
		_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%d}`, token, lifetime/time.Second)
	}))
	endpoint.Config.ErrorLog = log.New(io.Discard, "", 0) // of the client that does not trust it
	endpoint.StartTLS()
	t.Cleanup(endpoint.Close)
	ca, err := os.ReadFile(s.CAFile)
	must(t, err)
	client := func(secret string, flags ...string) login {
		return g.sasl("oauthbearer", secret, append([]string{"--sasl-token-url", endpoint.URL, "--sasl-scope", apachekafka.Audience,
			"--tls-ca-file", tempFile(t, string(ca)+certificateOf(endpoint)), "--sasl-extension", "logicalCluster=one"}, flags...)...)
	}
	file := func(name string) login {
		return login{flags: []string{"--brokers", s.SASLAddr, "--tls-ca-file", s.CAFile, "--sasl-mechanism=oauthbearer", "--sasl-token-file", name}}
	}

	t.Run("client credentials", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, g.Addrs())
		r.workFor(2*lifetime, g.start(t, client(s.Password), g.commands(r)["run"]))
		r.verify()
		if issued.Load() < 3 {
			t.Errorf("only %d tokens were issued", issued.Load())
		}
	})
	t.Run("token file", func(t *testing.T) {
		t.Parallel()
		name := t.TempDir() + "/token"
		var sidecar sync.WaitGroup
		t.Cleanup(sidecar.Wait)
		sidecar.Go(func() { // which starts after the operator
			for t.Context().Err() == nil {
				time.Sleep(time.Second)
				token, err := s.Token(apachekafka.Audience, lifetime)
				if err = cmp.Or(err, replace(name, token+"\n")); err != nil {
					t.Error(err)
				}
			}
		})
		r := newRig(t, g.Addrs())
		r.workFor(2*lifetime, g.start(t, file(name), g.commands(r)["run"]))
		r.verify()
	})
	expired, err := s.Token(apachekafka.Audience, -time.Minute)
	must(t, err)
	for want, as := range map[string]login{
		"answered 401 invalid_client": client(wrongPassword),
		"check its audience":          client(s.Password, "--sasl-scope=elsewhere"),
		"has its CA":                  client(s.Password, "--tls-ca-file", s.CAFile),
		"refused the OAuth token":     file(tempFile(t, expired)),
		"the bare token":              file(tempFile(t, `{"access_token":"a"}`)),
		"--sasl-token-file: open":     file(t.TempDir() + "/none"),
	} {
		expectRefusal(t, g.start(t, as, []string{"tail", "--exit", "--connect-timeout=2s"}), want)
	}
}
