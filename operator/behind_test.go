package operator

import (
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// The power fails while the replica is busy, with its cache overflowing, and so
// at any point of a commit, a save or a restore.
func TestPowerLossUnderLoad(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	disk := vfs.NewStrictMem()
	r.config.files, r.config.StateDir, r.config.CacheMiB = disk, "/", 1
	r.workload = witness.NewWorkload(3, 6000)
	r.must(disk.MkdirAll(r.app.ID, 0o750))
	root, err := disk.OpenDir("/")
	r.must(err)
	r.must(root.Sync())

	var restored, rebuilds float64
	for cycle := range 6 {
		replica := r.start()
		r.send(3000)
		r.until("it is some way in", func() bool { return replica.metric("squint_messages_total") > float64(500*cycle) })
		restored += replica.metric("squint_restored_records_total")
		rebuilds += replica.metric("squint_store_rebuilds_total")
		disk.SetIgnoreSyncs(true)
		replica.stop()
		disk.ResetToSyncedState()
		disk.SetIgnoreSyncs(false)
	}
	r.start()
	r.check()
	if restored == 0 || rebuilds > 0 {
		t.Errorf("%v records were restored, with %v rebuilds", restored, rebuilds)
	}
}

// The folder may be all that is left to export from.
func TestWhatWasCommittedIsSavedWhenTheChangelogIsLost(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.config.saveWithin = time.Hour
	replica := r.start()
	r.produce(r.losses("a", 0, 1), r.losses("b", 0, 1), r.losses("c", 0, 1))
	replica.awaitMetric(3, "squint_messages_total")
	r.until("Pebble is behind", func() bool { return replica.metric("squint_unsaved_records") > 0 })
	r.recreate(r.changelog(), "cleanup.policy", "compact")
	r.produce(r.losses("d", 0, 1))
	replica.awaitMetric(1, "squint_partition_parked", changelogRecreated)
	replica.stop()

	committed, err := snapshot.FromFolders([]string{r.config.StateDir}, r.app.ID)
	r.must(err)
	defer committed.Close()
	if kept := committed.Checkpoints[0]; kept.Next != 3 || kept.Streams != 3 {
		t.Errorf("the folder is as of %+v", kept)
	}
}
