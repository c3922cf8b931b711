//go:build external && long

package kubernetes

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/squint"
)

func TestUpgradeFromTheLatestReleaseAndRollBack(t *testing.T) {
	r := newRelease(t)
	r.app = r.app.WithBlends()
	r.app.AnyDetail = true
	binary, err := testkit.Released()
	r.must(err)
	commit := strings.TrimPrefix(filepath.Base(binary), "squint-")
	r.sh(fmt.Sprintf("git -C %q archive --prefix released/ %s helm | tar -x", testkit.Root(), commit))
	r.sh("helm install squint released/helm/squintstream --wait --set image.repository=" + repository + ",image.tag=" + releasedTag + "," + r.ownValues())
	workload := witness.NewWorkload(1, 24)
	workload.AddSteadyLive()
	r.startTraffic(from(workload))
	r.answered("released")

	const images = `kubectl get pods -l app.kubernetes.io/name=squintstream -o jsonpath='{.items[*].spec.containers[*].image}'`
	r.sh(upgrade + "image.tag=" + currentTag)
	r.sh(images, repository+":"+currentTag+" "+repository+":"+currentTag)
	r.answered("upgraded")
	r.sh("helm test squint --logs", "each is running")

	r.sh("helm rollback squint --wait")
	r.sh(images, repository+":"+releasedTag+" "+repository+":"+releasedTag)
	if report := r.answered("rolled back"); report.Blends == 0 {
		t.Error("the traffic had no live streams")
	}
}

func TestScalingADeletedPodAndALostVolume(t *testing.T) {
	r := newRelease(t)
	r.app = r.app.WithBlends()
	r.install()
	r.startTraffic(from(witness.NewMixedWorkload(2, 24)))
	r.answered("installed")

	r.sh(upgrade + "replicas=3")
	r.awaitWork("squint-2")
	r.answered("three replicas")

	r.sh("kubectl delete pod squint-1 --force")
	r.answered("a pod deleted")

	// The remedy of docs/deploy.md for scaling behind Helm's back.
	r.sh("kubectl scale statefulset squint --replicas=2")
	r.fails(upgrade+"replicas=1", "conflict", ".spec.replicas")
	r.sh(upgrade + "replicas=1 --force-conflicts")
	r.sh("kubectl wait --for=delete pod/squint-1 pod/squint-2 --timeout=2m")
	r.answered("one replica")

	// No other replica is left, so the new pod has only the changelog to go by.
	const volume = "kubectl get pvc state-squint-0 -o jsonpath={.spec.volumeName}"
	lost := r.sh(volume)
	r.sh("kubectl delete pvc state-squint-0 --wait=false; kubectl delete pod squint-0")
	r.answered("a volume lost")
	if r.sh(volume) == lost {
		t.Errorf("the pod still has the volume %s", lost)
	}

	// The way of docs/deploy.md to change the persistence values.
	r.fails(upgrade+"persistence.enabled=false", "Forbidden")
	r.sh("helm uninstall squint --wait")
	// The API server would refuse this default request, had the chart not lowered it to the limit.
	r.install("replicas=1", "persistence.enabled=false", "resources.limits.memory=256Mi", "resources.requests.memory=512Mi")
	r.answered("installed again")
}

// awaitWork waits until a pod runs some partition.
func (r *release) awaitWork(pod string) {
	r.Helper()
	r.eventually(func() error {
		if r.running(pod) == 0 {
			return fmt.Errorf("%s runs no partition", pod)
		}
		return nil
	})
}

func (r *release) admin() *kadm.Client {
	client, err := r.app.Client()
	r.must(err)
	r.Cleanup(client.Close)
	return kadm.NewClient(client)
}

// With one replica, a pod that refuses to start would stop all answers.
func TestWrongTopicsAreRefusedOrCured(t *testing.T) {
	r := newRelease(t)
	r.install("replicas=1")
	r.startTraffic(from(witness.NewWorkload(3, 24)))
	r.answered("installed")
	pods := r.pods()

	r.fails(upgrade+"operator.input="+r.app.Input+"s", "there is no topic "+r.app.Input+"s")
	r.answered("a misspelt input")
	r.sh("helm rollback squint --wait; helm status squint", "STATUS: deployed")

	narrow := r.namespace + "-narrow"
	_, err := r.admin().CreateTopic(t.Context(), partitions-1, -1, nil, narrow)
	r.must(err)
	r.fails(upgrade+"operator.output="+narrow, "correct --output")
	r.answered("a wrong output")
	if r.pods() != pods {
		t.Error("a refused upgrade has replaced a pod")
	}

	// Without the check, the pod is parked and ready. The test sees that, and nothing blocks a cure.
	r.sh(upgrade + "upgradeCheck=false,operator.output=" + narrow)
	r.fails("helm test squint --logs", "partition_count_changed")
	r.sh(upgrade + "upgradeCheck=true,operator.logLevel=warn")
	// The check runs before this upgrade has made the account, and so must do without it.
	r.sh(upgrade + "serviceAccount.create=true,operator.output=" + r.app.Output)
	r.answered("cured")
	r.sh("helm test squint --logs", "each is running")
}

func TestRollingBackToValuesWithoutBlendsRejectsNothing(t *testing.T) {
	r := newRelease(t)
	r.install("replicas=1")
	r.app = r.app.WithBlends()
	r.sh(upgrade + "operator.blends=" + r.app.Blends)
	r.startTraffic(askingForRolling(nights()))
	r.answered("with blends")

	r.sh("helm rollback squint 1 --wait")
	r.eventually(func() error {
		if output, _ := r.try("helm test squint --logs"); !strings.Contains(output, "these partitions are parked") {
			return fmt.Errorf("the release's test finds nothing parked:\n%s", output)
		}
		return nil
	})
	r.sh("helm rollback squint 2 --wait")
	if report := r.answered("with blends again"); report.DeadLetters > 0 || report.Blends == 0 {
		t.Errorf("want blends and no dead letters, got %s", report)
	}
}

// askingForRolling has the traffic itself ask for rolling streams, whatever the operator's algorithm.
func askingForRolling(next func() []*kgo.Record) func() []*kgo.Record {
	return func() []*kgo.Record {
		records := next()
		for _, record := range records {
			record.Headers = []kgo.RecordHeader{{Key: "squint.algorithm", Value: []byte("rolling")}}
		}
		return records
	}
}

func TestEveryPodOfTheAPIServiceAnswersForEveryStream(t *testing.T) {
	r := newRelease(t)
	r.app = r.app.WithBlends()
	r.app.Learner.Algorithm, r.app.JSON = squint.Rolling, true
	r.sh("kubectl create secret generic squint-api --from-literal token=sesame")
	r.install("learner.algorithm=rolling", "operator.outputFormat=json", "api.enabled=true", "api.secretName=squint-api")
	r.startTraffic(nights())
	r.answered("installed")

	var pods []string
	r.eventually(func() error {
		pods = strings.Fields(r.sh("kubectl get endpointslices -l kubernetes.io/service-name=squint-api -o jsonpath='{.items[*].endpoints[*].targetRef.name}'"))
		if len(pods) != 2 {
			return fmt.Errorf("the Service has the pods %q", pods)
		}
		return nil
	})
	r.whileQuiet(func(ctx context.Context) {
		published := r.lastBlends(ctx)
		for _, pod := range pods {
			// Each pod owns only some of the streams, and must ask the other for the rest.
			r.awaitWork(pod)
			port := testkit.FreePort(t)
			testkit.Launch(t, r.shell(fmt.Sprintf("kubectl port-forward %s %d:8080", pod, port)))
			get := fmt.Sprintf("curl -s --retry 8 --retry-connrefused http://127.0.0.1:%d/v1/blends?stream=", port)
			r.sh(get+shop(0), "unauthorized")
			for i := range shops {
				var served []blend
				r.must(json.Unmarshal([]byte(r.sh(get+shop(i)+" --fail -H 'Authorization: Bearer sesame'")), &served))
				if len(served) == 0 {
					t.Fatalf("%s has no blends for %s", pod, shop(i))
				}
				for _, blend := range served {
					if want := published[blend.streamRound]; blend.Stream != shop(i) || blend.Forecast != want {
						t.Errorf("for %s, %s serves %v, and the topic has %v", shop(i), pod, blend, want)
					}
				}
			}
		}
	})
}

type streamRound struct {
	Stream string
	Round  int
}

type blend struct {
	streamRound
	Forecast float64
}

// lastBlends reads each round's latest blend from a topic of blends in JSON.
func (r *release) lastBlends(ctx context.Context) map[streamRound]float64 {
	last := map[streamRound]float64{}
	r.must(r.app.Read(ctx, r.app.Blends, func(record *kgo.Record) {
		var blends []blend
		if bytes.HasPrefix(record.Value, []byte("[")) {
			r.must(json.Unmarshal(record.Value, &blends))
		} else {
			blends = make([]blend, 1)
			r.must(json.Unmarshal(record.Value, &blends[0]))
		}
		for _, b := range blends {
			last[b.streamRound] = b.Forecast
		}
	}))
	return last
}
