package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/admin/backup"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// stateBackupCmd is for a schedule. An export to one file would sooner or later
// replace the last good state with a damaged one, and the image has no shell to
// name files by their date or to delete old ones.
type stateBackupCmd struct {
	Folder        string `arg:"" type:"existingdir" help:"Where to write APP-TIME.jsonl."`
	Keep          int    `default:"7" help:"How many of the application's backups to keep there."`
	snapshotFlags `embed:""`
}

// backupTime makes the names of an application's backups sort from old to new.
const backupTime = "20060102T150405Z"

func (c *stateBackupCmd) Run(ctx context.Context, out streams) error {
	if c.Keep < 1 {
		return errors.New("--keep must be at least 1")
	}
	committed, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer committed.Close()
	// A changelog that was deleted and made again must not push the good backups out.
	if !slices.ContainsFunc(committed.Checkpoints, changelog.Checkpoint.Exists) {
		return fmt.Errorf("%s holds no state, so nothing was written or deleted; if it has been lost, restore a backup (docs/state.md)", topics.Changelog(c.AppID))
	}
	file := filepath.Join(c.Folder, fmt.Sprintf("%s-%s.jsonl", c.AppID, time.Now().UTC().Format(backupTime)))
	if err := replaceFile(file, func(w io.Writer) error { return backup.Export(w, committed) }); err != nil {
		return err
	}
	_, _ = fmt.Fprintln(out.stdout, file)
	_, _ = fmt.Fprintln(out.stderr, "Exported", describe(committed.Checkpoints))
	return c.deleteOld(filepath.Base(file))
}

// deleteOld deletes the backups beyond --keep, and the partial files that killed
// runs have left. It spares whatever sorts after the newest backup.
func (c *stateBackupCmd) deleteOld(newest string) error {
	entries, err := os.ReadDir(c.Folder)
	if err != nil {
		return err
	}
	ours := regexp.MustCompile(`^` + regexp.QuoteMeta(c.AppID) + `-\d{8}T\d{6}Z\.jsonl(\.partial-\d+)?$`)
	kept := 0
	for _, entry := range slices.Backward(entries) {
		name := entry.Name()
		if !ours.MatchString(name) || name > newest {
			continue
		}
		if filepath.Ext(name) == ".jsonl" && kept < c.Keep {
			kept++
			continue
		}
		if err := os.Remove(filepath.Join(c.Folder, name)); err != nil {
			return err
		}
	}
	return nil
}
