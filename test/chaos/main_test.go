//go:build external

package chaos

import (
	"context"
	"flag"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

var seed = flag.Uint64("seed", 1, "chooses the input, and the faults' order, victims and delays")

// patience bounds each wait. It is for a busy machine; a quiet one needs seconds.
const patience = 3 * time.Minute

// shared is the broker of the tests that do not harm it. It ends with the process.
var shared = sync.OnceValues(func() ([]string, error) {
	if brokers := os.Getenv("SQUINT_TEST_BROKERS"); brokers != "" {
		return strings.Split(brokers, ","), nil
	}
	cluster, err := apachekafka.Start(context.Background(), apachekafka.Options{Config: steady(nil)})
	if err != nil {
		return nil, err
	}
	return cluster.Addrs(), nil
})

// steady configures a broker that is never killed, so that a busy machine
// cannot make it miss its own heartbeats and drop out.
func steady(config map[string]string) map[string]string {
	all := map[string]string{"broker.session.timeout.ms": "600000"}
	maps.Copy(all, config)
	return all
}

func sharedBrokers(t *testing.T) []string {
	t.Helper()
	brokers, err := shared()
	must(t, err)
	return brokers
}

func ownCluster(t *testing.T, options apachekafka.Options) *apachekafka.Cluster {
	t.Helper()
	cluster, err := apachekafka.Start(t.Context(), options)
	must(t, err)
	t.Cleanup(cluster.Stop)
	return cluster
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// override joins parts of a command line, in which a later flag replaces an
// earlier one of the same name, unless it is a list. The latest release refuses
// a flag that is given twice.
func override(parts ...[]string) []string {
	var options [][]string // a flag with its value, or the words before the flags
	for _, word := range slices.Concat(parts...) {
		name, _, _ := strings.Cut(word, "=")
		switch {
		case !strings.HasPrefix(word, "--") && len(options) > 0:
			options[len(options)-1] = append(options[len(options)-1], word)
			continue
		case name != "--topic-config" && name != "--sasl-extension":
			options = slices.DeleteFunc(options, func(o []string) bool { return o[0] == name || strings.HasPrefix(o[0], name+"=") })
		}
		options = append(options, []string{word})
	}
	return slices.Concat(options...)
}

func TestOverride(t *testing.T) {
	got := override(strings.Fields("state show key --a 1 --ab=2 --topic-config=x"), strings.Fields("--a=3 --ab 4 --c --topic-config=y"))
	if want := "state show key --topic-config=x --a=3 --ab 4 --c --topic-config=y"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

var poll = 25 * time.Millisecond

// eventually polls check until it returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(poll) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}
