package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// peerTuning is where Kafka Streams departs from its defaults at every size.
var peerTuning = []string{
	"processing.guarantee=exactly_once_v2",
	fmt.Sprintf("commit.interval.ms=%d", commitInterval.Milliseconds()),
	fmt.Sprintf("num.stream.threads=%d", min(runtime.NumCPU(), few.Partitions)),
	"producer.compression.type=snappy",
	"producer.batch.size=1000000",
	"producer.linger.ms=100",
	"producer.send.buffer.bytes=-1", // the kernel's, which grow
	"consumer.receive.buffer.bytes=-1",
	"consumer.max.poll.records=2000",
}

// peerMemory sizes the JVM's heap and the record cache in it. If rocksMiB is above 0, all of
// RocksDB's stores share that much. Otherwise each has its defaults.
type peerMemory struct{ heapMiB, cacheMiB, rocksMiB int }

// peerWith is Kafka Streams in a race of losses.
func peerWith(title string, memory peerMemory) contestant {
	start := func(ctx context.Context, r *rig.Rig, runner *rig.Runner) error {
		samples, err := samplesOfLosses()
		if err != nil {
			return err
		}
		if err := launchPeer(r, runner.App, samples, memory); err != nil {
			return err
		}
		return createStreams(ctx, runner)
	}
	return contestant{name: "peer", title: title, start: start, warmUp: jvmWarmUp}
}

func launchPeer(r *rig.Rig, app *rig.App, samples []sample, memory peerMemory) error {
	source := filepath.Join(testkit.Root(), "test", "bench", "pipeline", "peer")
	jars, err := testkit.Classpath(filepath.Join(source, "pom.xml"))
	if err != nil {
		return err
	}
	javac, err := testkit.Tool("javac")
	if err != nil {
		return err
	}
	java, err := testkit.Tool("java")
	if err != nil {
		return err
	}
	// Apart from the run, or the compiler would count toward the peer's memory.
	if out, err := exec.Command(javac, "-cp", jars, "-d", app.StateDir, filepath.Join(source, "Peer.java")).CombinedOutput(); err != nil {
		return fmt.Errorf("javac: %w\n%s", err, out)
	}
	file := filepath.Join(app.StateDir, "samples")
	if err := writeSamples(file, samples); err != nil {
		return err
	}
	return app.Start(exec.Command(java, slices.Concat(
		[]string{fmt.Sprintf("-Xmx%dm", memory.heapMiB), fmt.Sprint("-Drocks.mib=", memory.rocksMiB), "-XX:+UseParallelGC"}, strings.Fields(*peerJVM),
		[]string{
			// It ends by SIGKILL, and would leave its native libraries and counters behind.
			"-Djava.io.tmpdir=" + app.StateDir, "-XX:-UsePerfData",
			"-XX:+ExitOnOutOfMemoryError", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
			"-cp", app.StateDir + string(filepath.ListSeparator) + jars, "Peer", app.Input.Topic, app.Output, file,
			"bootstrap.servers=" + r.Addr, "application.id=" + app.ID, "state.dir=" + app.StateDir,
			fmt.Sprintf("statestore.cache.max.bytes=%d", memory.cacheMiB<<20),
		},
		peerTuning, strings.Fields(*peerConfig),
	)...))
}

// A sample is a state and an answer that squint's own step made. The peer writes
// copies of them, so that its records have their size and compress as they do.
type sample struct{ state, answer []byte }

// writeSamples writes a state, an answer, a state and so on, each after its 32-bit length.
func writeSamples(path string, samples []sample) error {
	var file []byte
	for _, s := range samples {
		for _, part := range [][]byte{s.state, s.answer} {
			file = append(binary.BigEndian.AppendUint32(file, uint32(len(part))), part...)
		}
	}
	return os.WriteFile(path, file, 0o600)
}

func samplesOfLosses() (samples []sample, err error) {
	values, err := few.Values(1)
	if err != nil {
		return nil, err
	}
	const streams, rounds = 1024, 50
	learn := step.New(step.Options{})
	for stream := range streams {
		var last step.Result
		for round := range rounds {
			if last = learn.Message(last.State, "sample", values(stream+round*streams), nil); last.Rejection != nil {
				return nil, last.Rejection
			}
		}
		samples = append(samples, sample{codec.AppendState(nil, last.State), slices.Clone(last.Outputs[0])})
	}
	return samples, nil
}
