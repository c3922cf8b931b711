package backup

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// Offsets says where in its input an imported application resumes.
type Offsets struct {
	keyword string // or else listed
	listed  map[int32]int64
}

const (
	earliest   = "earliest"
	latest     = "latest"
	asExported = "export"
)

// ParseOffsets reads "earliest", "latest", "export" or a list such as "0=12,1=40".
func ParseOffsets(text string) (Offsets, error) {
	if text == earliest || text == latest || text == asExported {
		return Offsets{keyword: text}, nil
	}
	listed := map[int32]int64{}
	for item := range strings.SplitSeq(text, ",") {
		left, right, _ := strings.Cut(strings.TrimSpace(item), "=")
		partition, partitionErr := strconv.ParseUint(left, 10, 31)
		offset, offsetErr := strconv.ParseUint(right, 10, 63)
		if _, twice := listed[int32(partition)]; twice || partitionErr != nil || offsetErr != nil {
			return Offsets{}, fmt.Errorf("--offsets: cannot use %q; give earliest, latest, export, or each partition once, as in 0=12,1=40", item)
		}
		listed[int32(partition)] = int64(offset)
	}
	return Offsets{listed: listed}, nil
}

// resolve returns the next offset of each of the input's partitions.
func (o Offsets) resolve(ctx context.Context, client *kafka.Client, input kafka.Topic, exported []changelog.Checkpoint) ([]int64, error) {
	if o.keyword == "" && len(o.listed) != int(input.Partitions) {
		return nil, fmt.Errorf("--offsets lists %d partitions, and %s has %d", len(o.listed), input.Name, input.Partitions)
	}
	if err := o.checkAgainst(input, exported); err != nil {
		return nil, err
	}
	offsets := make([]int64, input.Partitions)
	for index := range input.Partitions {
		start, err := client.Offset(ctx, input.Partition(index), kafka.Start)
		if err != nil {
			return nil, err
		}
		end, err := client.Offset(ctx, input.Partition(index), kafka.Stable)
		if err != nil {
			return nil, err
		}
		switch {
		case o.keyword == latest:
			offsets[index] = end
		case o.keyword == asExported && exported[index].Exists():
			offsets[index] = exported[index].Next // if that has expired, the operator reports the gap
		case o.keyword != "":
			offsets[index] = start
		default:
			offset, ok := o.listed[index]
			if !ok || offset < start || offset > end {
				return nil, fmt.Errorf("--offsets needs an offset from %d to %d for partition %d", start, end, index)
			}
			offsets[index] = offset
		}
	}
	return offsets, nil
}

// checkAgainst refuses the choices that are sure to lose rounds or double them.
func (o Offsets) checkAgainst(input kafka.Topic, exported []changelog.Checkpoint) error {
	for _, checkpoint := range exported {
		same := checkpoint.InputID == input.ID.String()
		switch {
		case !checkpoint.Exists():
		case o.keyword == asExported && (!same || len(exported) != int(input.Partitions)):
			return fmt.Errorf("--offsets export needs the input that the export was taken from, with %d partitions, and %s is not that; for a new topic use earliest",
				len(exported), input.Name)
		case o.keyword == earliest && same && checkpoint.Next > 0:
			return fmt.Errorf("the export has already learned from %s, so --offsets earliest would count rounds twice; use export, latest or a list", input.Name)
		}
	}
	return nil
}
