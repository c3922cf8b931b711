//go:build external

package chaos

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// A replica is a state folder and an HTTP port, and the latest process to use them.
type replica struct {
	*testkit.Process
	rig            *rig
	cmd            *exec.Cmd
	binary         string // if not the rig's
	stateDir, http string
	api            string // if it serves one
	up             bool   // whether the test expects the process to be running
}

// add returns a new replica that is not yet started.
func (r *rig) add() *replica {
	p := &replica{rig: r, stateDir: r.t.TempDir(), http: fmt.Sprintf("127.0.0.1:%d", testkit.FreePort(r.t))}
	r.replicas = append(r.replicas, p)
	r.t.Cleanup(func() {
		if p.Process == nil {
			return
		}
		if p.Kill(); r.t.Failed() {
			lines := slices.DeleteFunc(strings.SplitAfter(p.Log(), "\n"), func(line string) bool { return strings.Contains(line, "sent a dead letter") })
			r.t.Logf("log of %v:\n%s", p, strings.Join(lines[max(0, len(lines)-40):], ""))
		}
	})
	return p
}

// addAPI has the replica serve the API from its next start on.
func (p *replica) addAPI() { p.api = fmt.Sprint("127.0.0.1:", testkit.FreePort(p.rig.t)) }

// folder is where Pebble keeps its files.
func (p *replica) folder() string { return filepath.Join(p.stateDir, p.rig.ID) }

func (p *replica) arguments(flags ...string) []string {
	r := p.rig
	if p.api != "" {
		flags = append(flags, "--api", p.api)
	}
	return override([]string{cmp.Or(p.binary, r.binary), "run", "--state-dir", p.stateDir, "--http", p.http}, r.brokerFlags(), r.topicFlags(), r.flags, flags)
}

func (p *replica) start(flags ...string) *replica { return p.exec(p.arguments(flags...)...) }

func (p *replica) exec(arguments ...string) *replica {
	p.rig.t.Helper()
	var err error
	p.cmd = exec.Command(arguments[0], arguments[1:]...)
	p.Process, err = testkit.Start(p.cmd)
	must(p.rig.t, err)
	p.up = true
	return p
}

// requireAlive fails the test if the process has ended of its own accord.
func (p *replica) requireAlive() {
	p.rig.t.Helper()
	select {
	case <-p.Done():
		p.rig.t.Fatalf("%v has ended: %v", p, p.cmd.ProcessState)
	default:
	}
}

func (p *replica) kill() {
	p.rig.t.Helper()
	p.requireAlive()
	p.Kill()
	p.up = false
}

// stop sends SIGTERM, and requires a clean exit.
func (p *replica) stop() {
	p.rig.t.Helper()
	eventually(p.rig.t, func() error { _, err := p.scrape(); return err }) // by when it handles signals
	must(p.rig.t, p.Stop(patient(p.rig.t)))
	p.up = false
}

func (p *replica) freeze() { must(p.rig.t, p.Signal(syscall.SIGSTOP)) }
func (p *replica) wake()   { must(p.rig.t, p.Signal(syscall.SIGCONT)) }

// freezeMidTransaction leaves the replica frozen with a transaction open, and
// returns its id.
func (p *replica) freezeMidTransaction() (id string) {
	p.rig.t.Helper()
	eventually(p.rig.t, func() error {
		partitions := p.partitions()
		p.rig.onStateWritten(partitions, func() {
			p.rig.pause(3 * time.Millisecond) // so that it stops at different steps
			p.freeze()
		})
		if id = p.rig.openTransaction(partitions); id == "" {
			p.wake()
			return fmt.Errorf("%v has no transaction open on the partitions %v", p, partitions)
		}
		return nil
	})
	return id
}

// expectFailure waits for the process to end with exit code 1 and a last line
// that has all these phrases.
func (p *replica) expectFailure(phrases ...string) {
	p.rig.t.Helper()
	err := p.Wait(patient(p.rig.t))
	select {
	case <-p.Done():
	default:
		p.rig.t.Fatal(err)
	}
	p.up = false
	lines := strings.Split(strings.TrimSpace(p.Log()), "\n")
	if last := lines[len(lines)-1]; p.cmd.ProcessState.ExitCode() != 1 || !containsAll(last, append(phrases, "squint: ")...) {
		p.rig.t.Fatalf("%v ended with %v and %q; want exit code 1 and %q", p, p.cmd.ProcessState, last, phrases)
	}
}

func containsAll(text string, phrases ...string) bool {
	return !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(text, phrase) })
}

// metrics is a replica's /metrics page.
type metrics string

var scraper = http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableCompression: true}}

func (p *replica) page() (metrics, error) {
	p.rig.t.Helper()
	p.requireAlive()
	response, err := scraper.Get("http://" + p.http + "/metrics")
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	return metrics(page), err
}

// scrape fails the test if the replica has died or parked a partition, which
// no fault of a replica or a broker gives it cause to do.
func (p *replica) scrape() (metrics, error) {
	p.rig.t.Helper()
	page, err := p.page()
	if strings.Contains(string(page), "\nsquint_partition_parked{") {
		p.rig.t.Fatalf("%v has parked a partition", p)
	}
	return page, err
}

func (p *replica) metrics() (page metrics) {
	p.rig.t.Helper()
	eventually(p.rig.t, func() (err error) { page, err = p.scrape(); return err })
	return page
}

func (p *replica) partitions() []int32 {
	return slices.Sorted(maps.Keys(p.metrics().byPartition("squint_messages_total")))
}

var sample = regexp.MustCompile(`^(?:\{partition="(\d+)"\})? (\S+)\n$`)

// byPartition returns a metric's values. One with no labels counts as partition 0's.
func (m metrics) byPartition(name string) map[int32]float64 {
	values := map[int32]float64{}
	for line := range strings.Lines(string(m)) {
		if rest, ok := strings.CutPrefix(line, name); ok {
			if match := sample.FindStringSubmatch(rest); match != nil {
				partition, _ := strconv.Atoi(match[1])
				values[int32(partition)], _ = strconv.ParseFloat(match[2], 64)
			}
		}
	}
	return values
}

// total adds up a metric over the replica's partitions.
func (p *replica) total(name string) (sum int) {
	p.rig.t.Helper()
	values := p.metrics().byPartition(name)
	if len(values) == 0 {
		p.rig.t.Fatalf("%v has no metric %s", p, name)
	}
	for _, value := range values {
		sum += int(value)
	}
	return sum
}

func (p *replica) restored() int { return p.total("squint_restored_records_total") }
func (p *replica) rebuilds() int { return p.total("squint_store_rebuilds_total") }
