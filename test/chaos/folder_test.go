//go:build external

package chaos

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

func TestFolderDeleted(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	p := r.replicas[0]
	written := r.changelogRecords()
	r.strike((*replica).loseFolder)
	if restored := p.restored(); restored < written {
		t.Errorf("restored %d of at least %d records", restored, written)
	}
	r.verify()
}

// Pebble's open files outlive their names, so the replica may never notice.
func TestFolderDeletedUnderARunningReplica(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	p := r.replicas[0]
	must(t, os.RemoveAll(p.folder()))
	r.settle()
	r.strike((*replica).crash)
	r.verify()
}

func TestFolderStale(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	r.strike((*replica).rollBackFolder)
	if p := r.replicas[0]; p.restored() == 0 || p.rebuilds() > 0 {
		t.Errorf("restored %d records with %d rebuilds; want a catch-up", p.restored(), p.rebuilds())
	}
	r.verify()
}

func TestFolderCorrupted(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	p := r.replicas[0]
	for _, files := range []string{"*.sst", "*.log", "MANIFEST-*"} {
		for _, how := range slices.Sorted(maps.Keys(harms)) {
			t.Log(files, how)
			if tables, _ := filepath.Glob(filepath.Join(p.folder(), "*.sst")); len(tables) == 0 {
				r.strike((*replica).restart) // Pebble opens by turning its log into a table
			}
			p.stop()
			must(t, os.RemoveAll(p.folder()+".corrupt"))
			if !p.damage(files, harms[how]) {
				t.Fatalf("the folder has no %s", files)
			}
			p.start()
			r.settle()
			if files != "*.sst" || how != "removed" {
				continue // other damage may be harmless, or look like a folder that is behind
			}
			if _, err := os.Stat(p.folder() + ".corrupt"); err != nil || p.rebuilds() != 1 {
				t.Errorf("%d rebuilds, and the folder that was set aside: %v", p.rebuilds(), err)
			}
		}
	}
	r.verify()
}

func TestFolderLocked(t *testing.T) {
	t.Parallel()
	r := patientRig(t).launch(1)
	p := r.replicas[0]
	before := p.total("squint_rebalances_total")
	r.strike((*replica).shareFolder)
	if after := p.total("squint_rebalances_total"); after != before {
		t.Errorf("the second process cost the first %d rebalances", after-before)
	}
	r.verify()
}

func TestDiskFull(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	r.strike((*replica).fillDisk, (*replica).fillDisk)
	if rebuilds := r.replicas[0].rebuilds(); rebuilds > 0 {
		t.Errorf("%d rebuilds once there was room again", rebuilds)
	}
	r.verify()
}

// With many streams, a restore writes tables of its own making.
func TestTheFirstReleaseOpensAFolderThatWasRestoredInBulk(t *testing.T) {
	t.Parallel()
	const streams = 8000
	r := releasedRig(t, testkit.Binary(t))
	r.Blends = "" // The first release has no such topic.
	r.partitions, r.workload = 1, witness.NewWorkload(*seed, streams)
	p := r.add().start()
	r.send(3 * streams)
	r.drain()
	p.stop()
	must(t, os.RemoveAll(p.folder()))
	p.start()
	must(t, p.WaitReady(patient(t), p.http))
	held := p.total("squint_streams")
	p.stop()
	if tables, _ := filepath.Glob(filepath.Join(p.folder(), "*.sst")); len(tables) < 3 {
		t.Fatalf("the restore left only the tables %v", tables)
	}

	r.binary, r.AnyDetail = firstRelease(t), true
	p.start()
	r.send(streams)
	r.drain()
	if p.restored() > 0 || p.rebuilds() > 0 || held < streams/2 {
		t.Errorf("for %d streams, the release restored %d records, with %d rebuilds", held, p.restored(), p.rebuilds())
	}
	r.verify()
}
