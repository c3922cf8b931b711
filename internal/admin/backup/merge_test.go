package backup

import (
	"fmt"
	"slices"
	"testing"

	"github.com/squintstream/squintstream/internal/kafka"
)

func TestTheMergeIsTheSameInMemoryAndOnDisk(t *testing.T) {
	key := []byte("s")
	partitions := [][]kafka.Record{
		{
			{Offset: 0, UnixMilli: 300, Key: key, Value: []byte("loses the tie")},
			{Offset: 1, UnixMilli: 100, Key: key, Value: []byte("stays behind")},
		},
		{
			{Offset: 255, UnixMilli: -1, Key: key, Value: nil},
			{Offset: 256, UnixMilli: -1, Key: key, Value: []byte{}, Headers: []kafka.Header{{Key: "h", Value: []byte("v")}}},
			{Offset: 257, UnixMilli: 300, Key: key, Value: []byte("wins the tie")},
			{Offset: 258, UnixMilli: 301, Key: nil, Value: []byte("last")},
		},
	}
	// A null value deletes a stream and an empty one does not, so they must stay apart.
	want := []string{
		`1 "s" "" null=true []`,
		`1 "s" "" null=false [{h [118]}]`,
		`1 "s" "wins the tie" null=false []`,
		`0 "s" "loses the tie" null=false []`,
		`0 "s" "stays behind" null=false []`,
		`1 "" "last" null=false []`,
	}
	for _, budget := range []int{1, flushBytes} {
		merged := newMerger(func([]byte) int32 { return 1 }, budget)
		for partition, records := range partitions {
			for _, record := range records {
				if err := merged.add(int32(partition), &record); err != nil {
					t.Fatal(err)
				}
			}
		}
		var got []string
		err := merged.each(func(m message) error {
			got = append(got, fmt.Sprintf("%d %q %q null=%t %v", m.partition, m.key, m.value, m.value == nil, m.headers))
			return nil
		})
		merged.close()
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("in %d bytes: got %q and %v", budget, got, err)
		}
	}
}
