//go:build external && long

package chaos

import (
	"testing"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

// With the operator's default timeouts, and backlogs that take most of a minute.
func TestQuotas(t *testing.T) {
	brokers := ownCluster(t, apachekafka.Options{Config: steady(nil)}).Addrs()
	for quota, backlog := range map[string]int{"producer_byte_rate": 8000, "consumer_byte_rate": 6000} {
		t.Run(quota, func(t *testing.T) {
			r := newRig(t, brokers)
			r.flags = []string{"--compression=none"}
			r.underQuota(quota, 256<<10, backlog)
		})
	}
}
