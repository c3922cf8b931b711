package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/step"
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

func startPeer(r *rig.Rig, app *rig.App, h heat) error {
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
	samples := filepath.Join(app.StateDir, "samples")
	if err := writeSamples(samples); err != nil {
		return err
	}
	return app.Start(exec.Command(java, slices.Concat(
		[]string{fmt.Sprintf("-Xmx%dm", h.peerHeapMiB), "-XX:+UseParallelGC"}, strings.Fields(*peerJVM),
		[]string{
			// It ends by SIGKILL, and would leave its native libraries and counters behind.
			"-Djava.io.tmpdir=" + app.StateDir, "-XX:-UsePerfData",
			"-XX:+ExitOnOutOfMemoryError", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
			"-cp", app.StateDir + string(filepath.ListSeparator) + jars, "Peer", app.Input.Topic, app.Output, samples,
			"bootstrap.servers=" + r.Addr, "application.id=" + app.ID, "state.dir=" + app.StateDir,
			fmt.Sprintf("statestore.cache.max.bytes=%d", h.peerCacheMiB<<20),
		},
		peerTuning, strings.Fields(*peerConfig),
	)...))
}

// writeSamples gives the peer states and answers that squint's own step made,
// so that what it writes has their size and compresses as they do. The file is
// a state, an answer, a state and so on, each after its 32-bit length.
func writeSamples(path string) error {
	values, err := few.Values(1)
	if err != nil {
		return err
	}
	const streams, rounds = 1024, 50
	var file []byte
	learn := step.New(step.Options{})
	for stream := range streams {
		var last step.Result
		for round := range rounds {
			if last = learn.Message(last.State, "sample", values(stream+round*streams), nil); last.Rejection != nil {
				return last.Rejection
			}
		}
		for _, sample := range [][]byte{codec.AppendState(nil, last.State), last.Outputs[0]} {
			file = append(binary.BigEndian.AppendUint32(file, uint32(len(sample))), sample...)
		}
	}
	return os.WriteFile(path, file, 0o600)
}
