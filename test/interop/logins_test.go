//go:build external

package interop

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// The package makes a producer, an admin client and consumers, and each of them must log in.
func TestThePythonPackageLogsInToASecuredCluster(t *testing.T) {
	apachekafka.RequireSecure(t)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	// On a busy machine, a short session would get the broker fenced.
	options := apachekafka.Options{Secure: true, Config: map[string]string{"broker.session.timeout.ms": "600000"}}
	cluster := must(apachekafka.Start(ctx, options))(t)
	t.Cleanup(cluster.Stop)
	check(t, cluster.AllowAll(ctx))

	health := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	operator := testkit.Launch(t, exec.Command(testkit.Binary(t), "run", "--algorithm", "rolling", "--partitions", "1",
		"--brokers", cluster.Addrs()[0], "--http", health, "--state-dir", t.TempDir()))
	check(t, operator.WaitReady(ctx, health))

	s := cluster.Secure
	token := must(s.Token(apachekafka.Audience, time.Hour))(t)
	for name, login := range map[string]map[string]string{
		"mutual TLS": {"bootstrap.servers": s.MutualTLSAddr, "security.protocol": "ssl", "ssl.certificate.location": s.CertFile, "ssl.key.location": s.KeyFile},
		"SCRAM":      {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": s.User, "sasl.password": s.Password},
		"OAuth":      {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": token},
	} {
		t.Run(name, func(t *testing.T) {
			settings := map[string]string{"bootstrap.servers": s.SASLAddr, "security.protocol": "sasl_ssl", "ssl.ca.location": s.CAFile}
			maps.Copy(settings, login)
			python := tool(t, "python", "testdata/log_in.py", name, string(must(json.Marshal(settings))(t)))
			python.Env = append(os.Environ(), "PYTHONPATH="+filepath.Join(testkit.Root(), "python"))
			if got, want := strings.TrimSpace(testkit.Output(t, python)), "['bad_value'] [15.0]"; got != want {
				t.Errorf("the dead letters and blends are %s, want %s", got, want)
			}
		})
	}
}
