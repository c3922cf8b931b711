package operator

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"
	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/internal/kafka"
)

type mishap string

const (
	lost      mishap = "lost"
	replyLost mishap = "reply lost"
	// A delayed request reaches the broker at the worst time: after its sender
	// has given up on it, in the middle of a later transaction.
	delayed mishap = "delayed"
)

// network does one mishap to the nth request of one kind.
type network struct {
	key    kmsg.Key
	nth    int
	mishap mishap

	mu      sync.Mutex
	seen    map[kmsg.Key]int
	struck  bool
	late    func() // delivers the delayed request
	commits int    // since the delay began
}

func (n *network) connect(ctx context.Context, kind, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, kind, address)
	if err != nil {
		return nil, err
	}
	return &wire{Conn: conn, network: n}, nil
}

// observe reports whether this request is the one, and returns what must
// happen before it is sent.
func (n *network) observe(key kmsg.Key) (strike bool, first func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.seen == nil {
		n.seen = map[kmsg.Key]int{}
	}
	n.seen[key]++
	if n.late != nil && key == kmsg.EndTxn {
		n.commits++
	}
	if n.late != nil && key == kmsg.TxnOffsetCommit && n.commits > 0 {
		first, n.late = n.late, nil
	}
	strike = key == n.key && n.seen[key] == n.nth
	n.struck = n.struck || strike
	return strike, first
}

// wire is a connection that sends whole requests, so that it can pick one out.
type wire struct {
	net.Conn
	network  *network
	unsent   []byte
	deadline atomic.Pointer[time.Time]
	held     atomic.Bool // the broker's side stays open for a delayed request
}

func (w *wire) Write(p []byte) (int, error) {
	w.unsent = append(w.unsent, p...)
	if len(w.unsent) < 6 || len(w.unsent) < 4+int(binary.BigEndian.Uint32(w.unsent)) {
		return len(p), nil
	}
	request := w.unsent
	w.unsent = nil
	strike, first := w.network.observe(kmsg.Key(binary.BigEndian.Uint16(request[4:])))
	if first != nil {
		first()
	}
	deliver := func() {
		_ = w.Conn.SetDeadline(time.Now().Add(2 * time.Second))
		_, _ = w.Conn.Write(request)
		_, _ = io.ReadFull(w.Conn, make([]byte, 4))
		_ = w.Conn.Close()
	}
	switch {
	case !strike:
		_, err := w.Conn.Write(request)
		return len(p), err
	case w.network.mishap == replyLost:
		deliver()
	case w.network.mishap == delayed:
		w.held.Store(true)
		w.network.mu.Lock()
		w.network.late = deliver
		w.network.mu.Unlock()
	default:
		_ = w.Conn.Close()
	}
	return len(p), nil
}

// Read keeps the client waiting until its deadline, or a second if that is far off.
func (w *wire) Read(p []byte) (int, error) {
	if !w.held.Load() {
		return w.Conn.Read(p)
	}
	wait := time.Second
	if deadline := w.deadline.Load(); deadline != nil {
		wait = min(wait, time.Until(*deadline))
	}
	time.Sleep(wait)
	return 0, os.ErrDeadlineExceeded
}

func (w *wire) SetDeadline(t time.Time) error {
	if w.deadline.Store(&t); w.held.Load() {
		return nil
	}
	return w.Conn.SetDeadline(t)
}

func (w *wire) Close() error {
	if w.held.Load() {
		return nil
	}
	return w.Conn.Close()
}

// sideBySide runs subtests many at a time, as they mostly wait for timeouts.
func sideBySide(t *testing.T, subtests map[string]func(*testing.T)) {
	var running errgroup.Group
	running.SetLimit(12)
	for _, name := range slices.Sorted(maps.Keys(subtests)) {
		running.Go(func() error {
			t.Run(name, subtests[name])
			return nil
		})
	}
	_ = running.Wait()
}

// restoreAndCommit has a replica with an empty disk take over, and commit
// several times, over the network.
func restoreAndCommit(t *testing.T, n *network) {
	r := newRig(t, 1)
	r.learn(15)
	r.loseDisk()
	r.config.SessionTimeout, r.config.TransactionTimeout = 2*time.Second, 3*time.Second
	r.config.hooks = kafka.Hooks{Connect: n.connect}
	replica := r.launch()
	for range 4 {
		r.send(15)
		r.await()
	}
	replica.stop()
	r.check()
}

func TestEachKafkaRequestFailing(t *testing.T) {
	var undisturbed network
	restoreAndCommit(t, &undisturbed)
	undisturbed.mu.Lock()
	defer undisturbed.mu.Unlock()

	// The requests of the start, the restore and the first commit. Later ones repeat them.
	steps := map[kmsg.Key]int{
		kmsg.ApiVersions: 3, kmsg.Metadata: 6, kmsg.DescribeConfigs: 3, kmsg.FindCoordinator: 3,
		kmsg.JoinGroup: 1, kmsg.SyncGroup: 1, kmsg.Heartbeat: 1, kmsg.LeaveGroup: 1, kmsg.OffsetFetch: 1,
		kmsg.InitProducerID: 1, kmsg.ListOffsets: 5, kmsg.Fetch: 3,
		kmsg.AddPartitionsToTxn: 2, kmsg.Produce: 3, kmsg.AddOffsetsToTxn: 2, kmsg.TxnOffsetCommit: 2, kmsg.EndTxn: 2,
	}
	subtests := map[string]func(*testing.T){}
	for key := range undisturbed.seen {
		if steps[key] == 0 {
			t.Errorf("%s requests are never made to fail", key.Name())
		}
		for nth := 1; nth <= steps[key]; nth++ {
			for _, mishap := range []mishap{lost, replyLost, delayed} {
				subtests[fmt.Sprint(key.Name(), " ", nth, " ", mishap)] = func(t *testing.T) {
					n := &network{key: key, nth: nth, mishap: mishap}
					restoreAndCommit(t, n)
					n.mu.Lock()
					defer n.mu.Unlock()
					if !n.struck {
						t.Errorf("only %d such requests were made", n.seen[key])
					}
				}
			}
		}
	}
	sideBySide(t, subtests)
}

// A zombie that passed its check of the group, froze, and then claimed the id.
func TestAZombiesClaimCostsOnlyARestore(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	replica := r.start()
	r.send(30)
	r.await()
	zombie, err := kafka.Dial(r.ctx, kafka.Config(r.config.Cluster), kafka.Hooks{})
	r.must(err)
	defer zombie.Close()
	_, err = zombie.Claim(r.ctx, r.app.ID+"-0", time.Minute)
	r.must(err)
	r.send(30)
	r.check()
	replica.awaitMetric(1, "squint_fencings_total")
	replica.awaitMetric(60, "squint_messages_total")
}

// The disk fills up at its first write, then at its second, and so on. The
// replica must say so and stop, and the next one must go on from that disk.
func TestEachDiskWriteFailing(t *testing.T) {
	run := func(t *testing.T, failAt int64) int64 {
		r := newRig(t, 1)
		r.learn(15)
		var writes atomic.Int64
		disk := vfs.NewMem()
		r.config.files = errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
			if op.OpKind() == errorfs.OpKindWrite && writes.Add(1) >= failAt {
				return syscall.ENOSPC
			}
			return nil
		}))
		replica := r.launch()
		alive, cancel := context.WithCancel(r.ctx)
		defer cancel()
		go func() { <-replica.done; cancel() }()
		for range 3 {
			r.send(300) // enough to fill a block of Pebble's log
			_ = r.app.Await(alive)
		}
		replica.cancel()
		if err := replica.wait(); err != nil && !strings.Contains(err.Error(), "check the disk's free space") {
			t.Errorf("the replica ended with: %v", err)
		}

		after := vfs.NewMem() // the failed store may hold its lock, as a dead process would not
		_, err := vfs.Clone(disk, after, "/", "/")
		r.must(err)
		r.config.files = after
		next := r.start()
		r.send(15)
		r.check()
		if rebuilds := next.metric("squint_store_rebuilds_total"); rebuilds != 0 {
			t.Error("the folder was wiped")
		}
		return writes.Load()
	}
	subtests := map[string]func(*testing.T){}
	for failAt := range run(t, 1<<62) {
		subtests[fmt.Sprint(failAt+1)] = func(t *testing.T) { run(t, failAt+1) }
	}
	sideBySide(t, subtests)
}

func TestPowerLoss(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	disk := vfs.NewStrictMem()
	r.config.files, r.config.StateDir = disk, "/"
	r.must(disk.MkdirAll(r.app.ID, 0o750))
	root, err := disk.OpenDir("/")
	r.must(err)
	r.must(root.Sync())

	restored := 0.0
	for cycle := range 6 {
		replica := r.start()
		restored += replica.metric("squint_restored_records_total")
		r.send(100)
		r.await()
		disk.SetIgnoreSyncs(cycle%2 == 1) // every other stop is clean, so that there is a past to fall back to
		replica.stop()
		disk.ResetToSyncedState()
		disk.SetIgnoreSyncs(false)
	}
	r.check()
	if restored == 0 {
		t.Error("nothing had to be restored, so no power loss was simulated")
	}
}
