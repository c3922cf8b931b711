//go:build external && long && linux

package deploy

import (
	"context"
	"encoding/json"
	"maps"
	"math"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// oracle holds inputs and what an independent implementation answers to them.
var oracle = inCheckout("operator/squint/testdata")

// An answer is a line of the oracle's, or of --format jsonl.
type answer struct {
	Round    int
	Weights  map[string]float64
	Forecast float64
}

func parseAnswers(t *testing.T, jsonl string) (answers []answer) {
	t.Helper()
	for line := range strings.Lines(jsonl) {
		var a answer
		if err := json.Unmarshal([]byte(line), &a); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		answers = append(answers, a)
	}
	return answers
}

func (a answer) expect(t *testing.T, want answer, tolerance float64) {
	t.Helper()
	near := func(got, want float64) bool { return math.Abs(got-want) <= tolerance*math.Abs(want) }
	if a.Round != want.Round || !near(a.Forecast, want.Forecast) || !maps.EqualFunc(a.Weights, want.Weights, near) {
		t.Fatalf("got %+v, want %+v", a, want)
	}
}

// On arm64 the learner has no assembly, and Go fuses multiplications with additions.
func TestArm64ArchiveUnderQEMU(t *testing.T) {
	const name = "squintstream-1.2.3-linux-arm64"
	dir := t.TempDir()
	testkit.Output(t, dist(dir, "1.2.3", "linux/arm64"))
	testkit.Output(t, exec.Command("tar", "-C", dir, "-xzf", filepath.Join(dir, name+".tar.gz")))
	emulated := func(args ...string) *exec.Cmd {
		return tool(t, "qemu-aarch64", append([]string{filepath.Join(dir, name, "squint")}, args...)...)
	}

	// The tolerances are those of the learner's own tests.
	for folder, tolerance := range map[string]float64{"vectors": 1e-9, "adaptive": 1e-7} {
		_, cases, _ := strings.Cut(read(t, filepath.Join(oracle, folder, "cases.tsv")), "\n")
		for line := range strings.Lines(cases) {
			fields := strings.Fields(line)
			t.Run(folder+"/"+fields[0], func(t *testing.T) {
				replay := append([]string{"replay", filepath.Join(oracle, folder, fields[1]), "--format", "jsonl"}, fields[2:]...)
				got := parseAnswers(t, testkit.Output(t, emulated(replay...)))
				wanted := parseAnswers(t, read(t, filepath.Join(oracle, folder, fields[0]+".want.jsonl")))
				if rounds := wanted[len(wanted)-1].Round; len(got) != rounds {
					t.Fatalf("got %d rounds, want %d", len(got), rounds)
				}
				for _, want := range wanted {
					got[want.Round-1].expect(t, want, tolerance)
				}
			})
		}
	}

	t.Run("takes turns with this machine's operator", func(t *testing.T) {
		native := func(args ...string) *exec.Cmd { return exec.Command(testkit.Binary(t), args...) }
		env, http := operatorEnv(t, startKafka(t))
		env = append(env, "SQUINT_STATE_DIR="+t.TempDir())
		for i, command := range []func(...string) *exec.Cmd{native, emulated, native} {
			squint := func(args ...string) *exec.Cmd {
				cmd := command(args...)
				cmd.Env = env
				return cmd
			}
			operator := testkit.Launch(t, squint("run"))
			awaitReady(t, operator, http)
			playRound(t, operator, squint, i+1)
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			if err := operator.Stop(ctx); err != nil {
				t.Error(err)
			}
			cancel()
		}
	})
}
