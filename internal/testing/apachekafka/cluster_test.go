//go:build external

package apachekafka

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

const topic = "numbers"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startWithTopic starts a cluster that holds one empty topic.
func startWithTopic(t *testing.T, options Options) (context.Context, *Cluster) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)
	cluster, err := Start(ctx, options)
	must(t, err)
	t.Cleanup(cluster.Stop)
	_, err = kadm.NewClient(connect(t, cluster.Addrs())).CreateTopic(ctx, 1, -1, nil, topic)
	must(t, err)
	return ctx, cluster
}

func connect(t *testing.T, addrs []string, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(opts,
		kgo.SeedBrokers(addrs...), kgo.DefaultProduceTopic(topic), kgo.MetadataMinAge(100*time.Millisecond))...)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// commit writes one value in a transaction, retrying while the cluster settles.
func commit(ctx context.Context, t *testing.T, cluster *Cluster, value string) {
	t.Helper()
	for {
		client := connect(t, cluster.Addrs(), kgo.TransactionalID("writer"))
		err := client.BeginTransaction()
		if err == nil {
			err = client.ProduceSync(ctx, kgo.StringRecord(value)).FirstErr()
		}
		if err == nil {
			must(t, client.EndTransaction(ctx, kgo.TryCommit))
			return
		}
		client.Close()
		if ctx.Err() != nil {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// expect reads the topic as a member of a new group.
func expect(ctx context.Context, t *testing.T, cluster *Cluster, want ...string) {
	t.Helper()
	client := connect(t, cluster.Addrs(),
		kgo.ConsumeTopics(topic), kgo.ConsumerGroup(testkit.Name(t)), kgo.FetchIsolationLevel(kgo.ReadCommitted()))
	defer client.Close()
	var got []string
	for len(got) < len(want) && ctx.Err() == nil {
		client.PollFetches(ctx).EachRecord(func(r *kgo.Record) { got = append(got, string(r.Value)) })
	}
	if !slices.Equal(got, want) {
		t.Fatalf("read %q, want %q", got, want)
	}
}

func TestOneBrokerKeepsItsPortAndDataAcrossACrash(t *testing.T) {
	port := testkit.FreePort(t)
	ctx, cluster := startWithTopic(t, Options{Port: port, Production: true})
	if got := cluster.Addrs(); !slices.Equal(got, []string{loopback(port)}) {
		t.Errorf("listens on %v, want port %d", got, port)
	}
	commit(ctx, t, cluster, "before")
	must(t, cluster.Restart(ctx, 0))
	commit(ctx, t, cluster, "after")
	expect(ctx, t, cluster, "before", "after")

	cluster.Stop()
	if _, err := os.Stat(cluster.dir); !os.IsNotExist(err) {
		t.Errorf("the data folder is still there: %v", err)
	}
}

func TestSecureListenersDemandCredentialsAndACLs(t *testing.T) {
	RequireSecure(t)
	ctx, cluster := startWithTopic(t, Options{Secure: true})
	s := cluster.Secure
	caPEM, err := os.ReadFile(s.CAFile)
	must(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(caPEM)
	certificate, err := tls.LoadX509KeyPair(s.CertFile, s.KeyFile)
	must(t, err)

	withCertificates := func(certificates ...tls.Certificate) *kgo.Client {
		return connect(t, []string{s.MutualTLSAddr}, kgo.DialTLSConfig(&tls.Config{RootCAs: roots, Certificates: certificates}))
	}
	withPassword := func(password string) map[string]*kgo.Client {
		clients := map[string]*kgo.Client{}
		for _, mechanism := range []sasl.Mechanism{
			plain.Auth{User: s.User, Pass: password}.AsMechanism(),
			scram.Auth{User: s.User, Pass: password}.AsSha256Mechanism(),
			scram.Auth{User: s.User, Pass: password}.AsSha512Mechanism(),
		} {
			clients[mechanism.Name()] = connect(t, []string{s.SASLAddr}, kgo.DialTLSConfig(&tls.Config{RootCAs: roots}), kgo.SASL(mechanism))
		}
		return clients
	}
	produceAsUser := func(want error) {
		clients := withPassword(s.Password)
		clients["mutual TLS"] = withCertificates(certificate)
		for name, client := range clients {
			if err := client.ProduceSync(ctx, kgo.StringRecord(name)).FirstErr(); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", name, err, want)
			}
		}
	}

	if withCertificates().Ping(ctx) == nil {
		t.Error("a client without a certificate got in")
	}
	for name, client := range withPassword("wrong") {
		if err := client.Ping(ctx); !errors.Is(err, kerr.SaslAuthenticationFailed) {
			t.Errorf("%s with a wrong password: got %v", name, err)
		}
	}
	produceAsUser(kerr.TopicAuthorizationFailed)
	must(t, cluster.AllowAll(ctx))
	produceAsUser(nil)
}
