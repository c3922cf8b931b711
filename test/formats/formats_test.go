package formats

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/backup"
	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

var (
	writeTo = flag.String("write", "", "write this version's formats to a new folder")

	names   = topics.Names{App: "squint", Input: "losses", Output: "weights", Blends: "blends"}
	plan    = topics.Plan{Partitions: partitions}
	quiet   = slog.New(slog.DiscardHandler)
	inPlace = kgo.RecordPartitioner(kgo.ManualPartitioner())
)

func TestEveryReleasedFormatContinues(t *testing.T) {
	formats, _ := filepath.Glob("testdata/v*")
	if len(formats) == 0 {
		t.Fatal("no formats")
	}
	for _, dir := range formats {
		for name, restore := range map[string]func(*site, string){
			"changelog": (*site).restoreChangelog,
			"export":    (*site).restoreExport,
			"folder": func(s *site, dir string) {
				s.restoreChangelog(dir)
				s.must(os.CopyFS(s.stateDir, os.DirFS(filepath.Join(dir, folderName))))
			},
		} {
			t.Run(filepath.Base(dir)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := newSite(t)
				_, err := topics.Ensure(t.Context(), s.dial(), names, plan, quiet)
				s.must(err)
				s.must(s.app.Produce(t.Context(), s.load(filepath.Join(dir, beforeFile)), inPlace))
				restore(s, dir)
				log := s.learn(s.load(filepath.Join(dir, afterFile)), inPlace)
				if name == "folder" && (strings.Count(log, " records=0 ") != partitions || strings.Contains(log, "rebuilding")) {
					t.Errorf("the folder was not used as it is:\n%s", log)
				}

				compare(s, s.app.Output, filepath.Join(dir, weightsFile), codec.DecodeWeights, correctWeights)
				compare(s, s.app.Blends, filepath.Join(dir, blendsFile), codec.DecodeBlends, correctBlend)
			})
		}
	}
}

func (s *site) dial() *kafka.Client {
	c, err := kafka.Dial(s.Context(), kafka.Config{Brokers: s.app.Brokers}, kafka.Hooks{})
	s.must(err)
	s.Cleanup(c.Close)
	return c
}

// restoreChangelog writes the dump back, transaction by transaction, so that
// every record has its old offset.
func (s *site) restoreChangelog(dir string) {
	writer, err := s.app.Client(inPlace, kgo.TransactionalID("dump"))
	s.must(err)
	defer writer.Close()
	var checkpoint changelog.Checkpoint
	var transaction []*kgo.Record
	for _, r := range s.load(filepath.Join(dir, changelogFile)) {
		r.Topic = s.app.Changelog()
		if transaction = append(transaction, r); string(r.Key) != "\xffcheckpoint" {
			continue
		}
		s.must(json.Unmarshal(r.Value, &checkpoint))
		offset := r.Offset
		s.must(writer.BeginTransaction())
		s.must(writer.ProduceSync(s.Context(), transaction...).FirstErr())
		s.must(writer.EndTransaction(s.Context(), kgo.TryCommit))
		if transaction = nil; r.Offset != offset {
			s.Fatalf("offset %d was written at %d", offset, r.Offset)
		}
	}
	for name, id := range map[string]string{s.app.Input: checkpoint.InputID, s.app.Changelog(): checkpoint.ChangelogID} {
		topic, err := s.dial().Topic(s.Context(), name)
		s.must(err)
		alias, err := base64.RawURLEncoding.DecodeString(id)
		s.must(err)
		s.aliases.Store(string(topic.ID[:]), string(alias))
	}
}

func (s *site) restoreExport(dir string) {
	data, err := os.ReadFile(filepath.Join(dir, exportFile))
	s.must(err)
	export, err := backup.NewReader(bytes.NewReader(data))
	s.must(err)
	offsets, err := backup.ParseOffsets("latest")
	s.must(err)
	_, err = backup.Import(s.Context(), s.dial(), export,
		backup.Target{Names: names, Plan: plan, Partitioner: "murmur2", Offsets: offsets, Timeout: time.Minute}, quiet)
	s.must(err)
}

func TestWrite(t *testing.T) {
	if *writeTo == "" {
		t.Skip("it runs only with -write")
	}
	s, workload := newSite(t), witness.NewMixedWorkload(1, 24)
	s.must(os.Mkdir(*writeTo, 0o755)) // fails if the folder exists
	save := func(name string, records []record) {
		slices.SortStableFunc(records, func(a, b record) int { return int(a.Partition - b.Partition) })
		var lines bytes.Buffer
		for _, r := range records {
			s.must(json.NewEncoder(&lines).Encode(r))
		}
		s.must(os.WriteFile(filepath.Join(*writeTo, name), lines.Bytes(), 0o644))
	}
	since := func(earlier, all []record) []record {
		return slices.DeleteFunc(all, func(r record) bool {
			return slices.ContainsFunc(earlier, func(e record) bool { return e.Partition == r.Partition && e.Offset == r.Offset })
		})
	}

	// Two runs, so that the folder has both a table and a log.
	s.learn(workload.Take(200))
	s.learn(workload.Take(50))
	before, answered, blended := s.dump(s.app.Input), s.dump(s.app.Output), s.dump(s.app.Blends)
	save(beforeFile, before)
	save(changelogFile, s.dump(s.app.Changelog()))
	s.must(os.CopyFS(filepath.Join(*writeTo, folderName), os.DirFS(s.stateDir)))
	committed, err := snapshot.FromKafka(t.Context(), s.dial(), names.App)
	s.must(err)
	defer committed.Close()
	var export bytes.Buffer
	s.must(backup.Export(&export, committed))
	s.must(os.WriteFile(filepath.Join(*writeTo, exportFile), export.Bytes(), 0o644))

	s.learn(workload.Take(200))
	save(afterFile, since(before, s.dump(s.app.Input)))
	weights := since(answered, s.dump(s.app.Output))
	save(weightsFile, weights)
	save(blendsFile, since(blended, s.dump(s.app.Blends)))
	s.must(committed.Each(func(e snapshot.Entry) error {
		if !slices.ContainsFunc(weights, func(r record) bool { return string(r.Key) == e.Stream }) {
			t.Errorf("the later input leaves the state of stream %q untested", e.Stream)
		}
		return nil
	}))
}
