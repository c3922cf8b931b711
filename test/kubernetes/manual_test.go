//go:build external && long

package kubernetes

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/squint"
)

// A reader runs a page's blocks of commands, in order.
type reader struct {
	*release
	unread []block
}

func (r *release) read(name string) *reader {
	page := &reader{r, readPage(r.T, name).blocks}
	r.Cleanup(func() {
		if len(page.unread) > 0 && !r.Failed() {
			r.Errorf("no test runs these commands of %s:\n%s", name, page.unread[0].script)
		}
	})
	return page
}

// next returns the next block, which must be under the heading. It fills in the
// placeholders, and replaces the pairs of texts that it is given.
func (r *reader) next(heading string, pairs ...string) string {
	r.Helper()
	if len(r.unread) == 0 || r.unread[0].heading != heading {
		r.Fatalf("the test expects a block under %q, and the page goes on with %q", heading, r.unread)
	}
	script := r.unread[0].script
	r.unread = r.unread[1:]
	pairs = append(pairs, "REGISTRY/squintstream", repository, "kafka.brokers=HOST:9092", r.ownValues())
	return strings.NewReplacer(pairs...).Replace(script)
}

// freePort returns the replacements that move a forwarded port to one that is free on this machine.
func freePort(t *testing.T, port string) []string {
	free := strconv.Itoa(testkit.FreePort(t))
	return []string{port + ":" + port, free + ":" + port, "127.0.0.1:" + port, "127.0.0.1:" + free}
}

// The page is one story, of a release that has traffic from its first section to its last.
func TestTheCommandsOfTheDeployPage(t *testing.T) {
	r := newRelease(t).read(deployPage)
	r.app = r.app.WithBlends()
	r.app.Learner.Algorithm = squint.Rolling
	r.sh("sed -i 's|image: busybox:1|image: " + busyboxName + "|' helm/squintstream/examples/reader-pod.yaml")

	r.sh(r.next("Install"), "each is running")
	r.startTraffic(nights())
	if report := r.answered("installed"); report.Blends == 0 || report.DeadLetters > 0 {
		t.Fatalf("want blends and no dead letters, got %s", report)
	}
	r.sh(r.next("Run a command in a pod"), shop(shops-1), fmt.Sprintf("Exported %d streams", shops))
	r.sh("tail -n 1 export.jsonl", `"sha256"`)
	r.sh(r.next("Look at the pods"), "Running", "[pod/squint-1/squint]")
	r.sh(r.next("Look at the pods", freePort(t, "9464")...), "squint_messages_total")
	r.sh(r.next("Read the API", append(freePort(t, "8080"), "STREAM", shop(3))...), `"stream":"`+shop(3)+`"`, `"forecast"`)

	r.sh(r.next("Upgrade and roll back"), "Phase:          Succeeded", "Rollback was a success")
	r.answered("upgraded and rolled back")

	r.sh(r.next("Scale"))
	r.awaitWork("squint-2")
	const volume = "kubectl get pvc state-squint-0 -o jsonpath={.spec.volumeName}"
	replaced := r.sh(volume)
	r.sh(r.next("Replace a volume"))
	r.awaitWork("squint-0")
	if r.sh(volume) == replaced {
		t.Errorf("the pod still has the volume %s", replaced)
	}
	r.answered("scaled, and a volume replaced")

	r.growVolumes(r.next("Grow the volumes"))
	r.sh("helm rollback squint --wait") // to two replicas, and to before the volumes grew
	r.answered("volumes grown, and rolled back")

	r.sh(r.next("Back up and restore"))
	r.sh(r.next("Back up and restore"))
	r.answered("backed up")
	restoreScript := r.next("Back up and restore")
	r.restore(restoreScript, r.sh("ls backups/*.jsonl"), "restored")

	_, err := r.admin().DeleteTopic(t.Context(), r.app.Changelog())
	r.must(err)
	r.sh(r.next("Rescue a volume", "APP", r.app.ID), fmt.Sprintf("Exported %d streams", shops))
	r.fails("helm test squint --logs", "changelog_recreated")
	r.restore(restoreScript, "rescued.jsonl", "rescued")

	r.sh(r.next("Uninstall"))
	if left := r.sh("kubectl get statefulsets,services,cronjobs,pvc -o name"); left != "persistentvolumeclaim/squint-backups" {
		t.Errorf("want only the backups left, got:\n%s", left)
	}
}

func (r *release) growVolumes(script string) {
	r.Helper()
	class := r.sh("kubectl get pvc state-squint-0 -o jsonpath={.spec.storageClassName}")
	if r.sh("kubectl get storageclass "+class+" -o jsonpath={.allowVolumeExpansion}") != "true" {
		r.Logf("the storage class %s cannot grow a volume, so those commands are not run", class)
		return
	}
	r.sh(script)
	r.sh("kubectl get pvc -o jsonpath='{.items[*].spec.resources.requests.storage}'", "20Gi 20Gi 20Gi")
}

// restore runs the page's commands for a restore, with new names. It demands that
// the new application answers exactly what came after the export, and as if it
// had learned from all that came before.
func (r *release) restore(script, file, name string) {
	r.Helper()
	names := witness.Named(r.app.Brokers, r.namespace+"-"+name).WithBlends()
	r.app.ID, r.app.Output, r.app.Blends = names.ID, names.Output, names.Blends
	r.sh(strings.NewReplacer("FILE", file, "squint-2", names.ID, "weights-2", names.Output, "blends-2", names.Blends).Replace(script))

	export, err := os.ReadFile(filepath.Join(r.dir, file))
	r.must(err)
	var header struct{ Checkpoints []changelog.Checkpoint }
	r.must(json.NewDecoder(strings.NewReader(string(export))).Decode(&header))
	beforeExport := func(answer witness.Answer) bool {
		var partition, offset int64
		_, err := fmt.Sscanf(answer.Source, "%d:%d", &partition, &offset)
		r.must(err)
		return offset < header.Checkpoints[partition].Next
	}
	var exported int64
	for _, checkpoint := range header.Checkpoints {
		exported += checkpoint.Next
	}

	r.whileQuiet(func(ctx context.Context) {
		report, err := r.app.Compare(ctx)
		r.must(err)
		// The earlier application has answered those, so the new one must not.
		left := map[string]bool{}
		report.Lost = slices.DeleteFunc(report.Lost, func(answer witness.Answer) bool {
			if beforeExport(answer) {
				left[answer.Source] = true
			}
			return beforeExport(answer)
		})
		r.must(report.Err())
		if exported == 0 || int64(len(left)) != exported {
			r.Fatalf("the export has learned from %d messages, and %d of them were left alone", exported, len(left))
		}
		r.Logf("%s: the %d messages after the export, each answered once", name, int64(report.Messages)-exported)
	})
}

func TestTheCommandsOfTheChartsReadmeAndNotes(t *testing.T) {
	r := newRelease(t).read(chartReadme)
	r.sh(r.next("The squintstream chart"), "each is running")
	r.sh(r.next("The squintstream chart"), "Send a round of losses", "upgradeCheck")
	r.followNotes()

	r.startTraffic(from(witness.NewWorkload(4, 24)))
	pods := r.pods()
	r.sh(r.next("Credentials"))
	r.answered("restarted")
	for pod := range strings.FieldsSeq(pods) {
		if strings.Contains(r.pods(), pod) {
			t.Errorf("the container %s was not restarted", pod)
		}
	}
}

// followNotes runs the commands that Helm prints after an install. `squint tail`
// must show the answer to the message that they send.
func (r *release) followNotes() {
	r.Helper()
	tails := 0
	for line := range strings.Lines(r.sh("helm get notes squint")) {
		if !clusterCommand.MatchString(line) {
			continue
		}
		output := r.sh(line)
		if strings.Contains(line, "squint tail --key trial") {
			r.expect(output, "trial", "0.")
			tails++
		}
	}
	if tails == 0 {
		r.Error("the notes do not show how to read an answer")
	}
}
