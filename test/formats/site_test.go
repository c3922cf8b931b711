package formats

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
)

// The files of one format.
const (
	folderName    = "state"           // a --state-dir
	changelogFile = "changelog.jsonl" // the changelog's committed records
	exportFile    = "export.jsonl"
	beforeFile    = "before.jsonl"  // the input from which those three were learned
	afterFile     = "after.jsonl"   // more input
	weightsFile   = "weights.jsonl" // the release's answers to it
	blendsFile    = "blends.jsonl"  // and, from format 2 on, its blends
)

const partitions = 2

// record is a line of a dump.
type record struct {
	Partition int32              `json:"partition"`
	Offset    int64              `json:"offset"`
	Key       []byte             `json:"key"`
	Value     []byte             `json:"value"`
	Headers   []kgo.RecordHeader `json:"headers,omitempty"`
}

// site is a broker of its own, with an application and its state folder.
type site struct {
	*testing.T
	app      witness.App
	stateDir string
	aliases  sync.Map // topic ids, from the broker's to those that clients see
}

func newSite(t *testing.T) *site {
	s := &site{T: t, stateDir: t.TempDir()}
	broker, err := embedded.Start(0, kfake.ListenFn(func(network, address string) (net.Listener, error) {
		listener, err := net.Listen(network, address)
		return aliasListener{listener, &s.aliases}, err
	}))
	s.must(err)
	t.Cleanup(broker.Close)
	s.app = witness.App{Brokers: []string{broker.Addr()}, ID: "squint", Input: "losses", Output: "weights", Blends: "blends"}
	return s
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// learn runs the operator until it has answered these records, and returns its log.
func (s *site) learn(records []*kgo.Record, options ...kgo.Opt) string {
	s.Helper()
	ctx, stop := context.WithTimeout(s.Context(), time.Minute)
	defer stop()
	var log bytes.Buffer
	ended := make(chan error, 1)
	go func() {
		ended <- operator.Run(ctx, operator.Config{
			Cluster: client.Cluster{Brokers: s.app.Brokers}, Partitions: partitions, StateDir: s.stateDir, Blends: s.app.Blends,
			Logger: slog.New(slog.NewTextHandler(&log, nil)),
		})
	}()
	err := s.app.Produce(ctx, records, options...)
	if err == nil {
		err = s.app.Await(ctx)
	}
	stop()
	if s.must(<-ended); err != nil {
		s.Fatalf("%v\n%s", err, &log)
	}
	return log.String()
}

func (s *site) dump(topic string) (records []record) {
	s.must(s.app.Read(s.Context(), topic, func(r *kgo.Record) {
		records = append(records, record{r.Partition, r.Offset, r.Key, r.Value, r.Headers})
	}))
	return records
}

func (s *site) load(path string) (records []*kgo.Record) {
	data, err := os.ReadFile(path)
	s.must(err)
	for lines := json.NewDecoder(bytes.NewReader(data)); lines.More(); {
		var r record
		s.must(lines.Decode(&r))
		records = append(records, &kgo.Record{Partition: r.Partition, Offset: r.Offset, Key: r.Key, Value: r.Value, Headers: r.Headers})
	}
	return records
}

// compare checks a topic against the answers in a file, which may be absent if
// there are none. A tombstone has no rows.
func compare[Row any](s *site, topic, path string, decode func([]byte) ([]Row, error), correct func(stream string, want, got *Row)) {
	var got, want []*kgo.Record
	s.must(s.app.Read(s.Context(), topic, func(r *kgo.Record) { got = append(got, r) }))
	if _, err := os.Stat(path); err == nil || topic == s.app.Output {
		want = s.load(path)
	}
	bySource := func(records []*kgo.Record) map[string][]Row {
		answers := map[string][]Row{}
		for _, r := range records {
			var rows []Row
			if r.Value != nil {
				var err error
				rows, err = decode(r.Value)
				s.must(err)
			}
			answers[string(r.Key)+"@"+string(r.Headers[0].Value)] = rows
		}
		return answers
	}
	wantRows, gotRows := bySource(want), bySource(got)
	for source, rows := range wantRows {
		stream, _, _ := strings.Cut(source, "@")
		for i := range min(len(rows), len(gotRows[source])) {
			correct(stream, &rows[i], &gotRows[source][i])
		}
	}
	// Another build or CPU may round differently.
	if diff := cmp.Diff(wantRows, gotRows, cmpopts.EquateApprox(1e-9, 1e-12), cmpopts.EquateNaNs()); diff != "" || len(got) != len(want) {
		s.Errorf("%d answers on %s, want %d:\n%s", len(got), topic, len(want), diff)
	}
}

// A checkpoint holds its topics' ids, and a broker cannot be told which ids to
// give. So the connections swap them, and the stored bytes stay as they are.
type aliasListener struct {
	net.Listener
	aliases *sync.Map
}

func (l aliasListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return aliasConn{conn, l.aliases}, err
}

type aliasConn struct {
	net.Conn
	aliases *sync.Map
}

// Read fills p, as the broker asks for a length and then for a whole request.
func (c aliasConn) Read(p []byte) (int, error) {
	n, err := io.ReadFull(c.Conn, p)
	c.aliases.Range(func(actual, alias any) bool {
		copy(p, bytes.ReplaceAll(p[:n], []byte(alias.(string)), []byte(actual.(string))))
		return true
	})
	return n, err
}

func (c aliasConn) Write(p []byte) (int, error) {
	c.aliases.Range(func(actual, alias any) bool {
		p = bytes.ReplaceAll(p, []byte(actual.(string)), []byte(alias.(string)))
		return true
	})
	return c.Conn.Write(p)
}
