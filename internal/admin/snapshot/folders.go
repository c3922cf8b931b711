package snapshot

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/store"
)

// FromFolders takes each partition from the state folder that has its latest
// commit. Their replicas must be stopped.
func FromFolders(stateDirs []string, app string) (_ *Snapshot, err error) {
	s := &Snapshot{App: app}
	defer s.closeOn(&err)
	type holding struct {
		store *store.Store
		changelog.Position
	}
	latest := map[int32]holding{}
	var origin changelog.Topics
	for _, dir := range stateDirs {
		if _, err := os.Stat(filepath.Join(dir, app)); err != nil {
			return nil, fmt.Errorf("%w; give a replica's --state-dir, and check --app-id", err)
		}
		local, err := s.open(filepath.Join(dir, app), store.Options{ReadOnly: true})
		if errors.Is(err, store.ErrLocked) {
			return nil, fmt.Errorf("%w; stop its replica first", err)
		} else if err != nil {
			return nil, err
		}
		partitions, err := local.Partitions()
		if err != nil {
			return nil, err
		}
		for _, partition := range partitions {
			held, err := changelog.OpenCopy(local, partition)
			if err != nil {
				return nil, err
			}
			if !held.Whole() || !held.Checkpoint.Exists() {
				continue
			}
			if len(latest) > 0 && held.Checkpoint.Topics != origin {
				return nil, fmt.Errorf("%s is a copy of another changelog than the folders before it; leave one of them out", dir)
			}
			origin = held.Checkpoint.Topics
			if held.Offset > latest[partition].Offset {
				latest[partition] = holding{local, held.Position}
			}
		}
	}
	if len(latest) == 0 || len(latest) < int(origin.Partitions) {
		return nil, fmt.Errorf("these folders hold only the partitions %v; give --from-dir for every replica", slices.Sorted(maps.Keys(latest)))
	}
	for partition := range origin.Partitions {
		s.holders = append(s.holders, latest[partition].store)
		s.Checkpoints = append(s.Checkpoints, latest[partition].Checkpoint)
	}
	return s, nil
}
