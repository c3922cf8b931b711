//go:build external && long

package apachekafka

import (
	"strconv"
	"testing"
)

func TestThreeBrokersSurviveTheLossOfAnyOne(t *testing.T) {
	ctx, cluster := startWithTopic(t, Options{Brokers: 3})
	want := []string{"all up"}
	commit(ctx, t, cluster, want[0])
	expect(ctx, t, cluster, want...)
	for i := range 3 {
		cluster.Kill(i)
		want = append(want, "without "+strconv.Itoa(i))
		commit(ctx, t, cluster, want[i+1])
		expect(ctx, t, cluster, want...)
		must(t, cluster.Restart(ctx, i))
	}
}
