package rig

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
)

// Traffic is bytes as the broker stores them, compressed and with one copy.
type Traffic struct{ Input, Answers, Changelog float64 }

// trafficDuring returns what an application's topics gain during some work. It holds
// compaction off for that long.
func (a *App) trafficDuring(ctx context.Context, work func() error) (gain Traffic, err error) {
	// A new client has no list of topics in its cache, which might lack the newest.
	fresh, err := connect(a.rig.Addr)
	if err != nil {
		return gain, err
	}
	defer fresh.admin.Close()
	topics, err := fresh.admin.ListTopics(ctx)
	if err != nil {
		return gain, err
	}
	sums := map[string]*float64{a.Input.Topic: &gain.Input}
	var changelogs []string
	for _, name := range topics.Names() {
		switch {
		case !strings.HasPrefix(name, a.ID+"-"):
		case strings.HasSuffix(name, "-changelog"):
			sums[name], changelogs = &gain.Changelog, append(changelogs, name)
		default:
			sums[name] = &gain.Answers
		}
	}
	add := func(sign float64) error {
		for name, sum := range sums {
			_, bytes, err := a.rig.TopicSize(ctx, name)
			if err != nil {
				return err
			}
			*sum += sign * bytes
		}
		return nil
	}

	if err := errors.Join(a.rig.alterCompactionLag(ctx, kadm.SetConfig, changelogs), add(-1)); err != nil {
		return gain, err
	}
	if err := work(); err != nil {
		return gain, err
	}
	err = errors.Join(add(+1), a.rig.alterCompactionLag(ctx, kadm.DeleteConfig, changelogs))
	return gain, err
}

func (r *Rig) alterCompactionLag(ctx context.Context, op kadm.IncrementalOp, topics []string) error {
	if len(topics) == 0 {
		return nil
	}
	anHour := kadm.AlterConfig{Op: op, Name: "min.compaction.lag.ms", Value: new("3600000")}
	responses, err := r.admin.AlterTopicConfigs(ctx, []kadm.AlterConfig{anHour}, topics...)
	for _, response := range responses {
		err = errors.Join(err, response.Err)
	}
	return err
}

// FolderBytes returns the size of the state folder, which nothing may be changing.
func (a *App) FolderBytes() (bytes float64, err error) {
	err = filepath.WalkDir(a.StateDir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			bytes += float64(info.Size())
		}
		return err
	})
	return bytes, err
}
