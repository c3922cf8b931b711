package kafka

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// span is the versions of a request that are safe to send.
type span struct {
	oldest, newest int16
	need           string // what the oldest is the first to have, if that matters
	optional       bool
}

// Produce, EndTxn and TxnOffsetCommit must stay below v12, v5 and v5, which
// announce the transaction protocol of KIP-890.
var spans = map[kmsg.Key]span{
	kmsg.Produce:            {oldest: 7, newest: 9, need: "zstd"},
	kmsg.Fetch:              {oldest: 13, newest: 13, need: "topic ids"},
	kmsg.ListOffsets:        {oldest: 2, newest: 8, need: "read_committed"},
	kmsg.Metadata:           {oldest: 10, newest: 10, need: "topic ids"},
	kmsg.OffsetFetch:        {oldest: 7, newest: 7, need: "stable offsets"},
	kmsg.FindCoordinator:    {oldest: 1, newest: 3, need: "transactions"},
	kmsg.JoinGroup:          {oldest: 1, newest: 5},
	kmsg.SyncGroup:          {newest: 3},
	kmsg.Heartbeat:          {newest: 4},
	kmsg.LeaveGroup:         {newest: 4},
	kmsg.DescribeGroups:     {newest: 5},
	kmsg.ApiVersions:        {},
	kmsg.CreateTopics:       {oldest: 4, newest: 5, need: "the default replication factor"},
	kmsg.InitProducerID:     {newest: 4},
	kmsg.AddPartitionsToTxn: {newest: 3},
	kmsg.AddOffsetsToTxn:    {newest: 3},
	kmsg.EndTxn:             {newest: 3},
	kmsg.TxnOffsetCommit:    {oldest: 3, newest: 3, need: "fencing by generation"},
	kmsg.DescribeConfigs:    {oldest: 1, newest: 4},
	kmsg.DescribeProducers:  {optional: true},
}

// versions says which version of each request to send. An optional request
// that some broker lacks is absent.
type versions map[kmsg.Key]int16

func newestVersions() versions {
	v := versions{}
	for key, span := range spans {
		v[key] = span.newest
	}
	return v
}

// lowered returns the versions that one more broker speaks too. They never
// rise, since brokers differ while a cluster is being upgraded.
func (v versions) lowered(offered []kmsg.ApiVersionsResponseApiKey) (versions, error) {
	common := versions{}
	var missing []string
	for _, key := range slices.Sorted(maps.Keys(v)) {
		span := spans[key]
		i := slices.IndexFunc(offered, func(api kmsg.ApiVersionsResponseApiKey) bool { return api.ApiKey == key.Int16() })
		if i >= 0 && max(span.oldest, offered[i].MinVersion) <= min(v[key], offered[i].MaxVersion) {
			common[key] = min(v[key], offered[i].MaxVersion)
		} else if !span.optional {
			missing = append(missing, span.describe(key, v[key]))
		}
	}
	if missing != nil {
		return nil, refusal{fmt.Errorf("the broker does not speak %s; Apache Kafka 3.1 or later does", strings.Join(missing, ", "))}
	}
	return common, nil
}

func (s span) describe(key kmsg.Key, newest int16) string {
	text := fmt.Sprintf("%s v%d", key.Name(), s.oldest)
	if newest > s.oldest {
		text += fmt.Sprintf(" to v%d", newest)
	}
	if s.need != "" {
		text += " (for " + s.need + ")"
	}
	return text
}

// negotiate takes in what a new connection's broker offers.
func (c *Client) negotiate(offered []kmsg.ApiVersionsResponseApiKey) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	common, err := c.versions.lowered(offered)
	if err == nil {
		c.versions = common
	}
	return err
}

func (c *Client) version(key kmsg.Key) (version int16, spoken bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	version, spoken = c.versions[key]
	return version, spoken
}
