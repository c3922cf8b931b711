// Package operator reads losses from Kafka, learns from them, and publishes
// weights, exactly once. [Run] is the whole of `squint run`.
//
// Kafka holds the truth and Pebble a local copy, so any replica can take any
// partition. A replica joins a consumer group and runs one task for each
// partition that it is given; commit.go says why no round is lost or doubled.
package operator

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/operator/squint"
	"github.com/squintstream/squintstream/store"
)

// Run runs one replica until ctx ends. It then commits what it has read,
// leaves the group, and returns nil.
//
// It rides out every fault of Kafka's once it has started. It returns an error
// for bad settings, for a cluster that it cannot reach or use at the start,
// and for a disk that fails. After the last, the state folder may stay locked
// until the process ends.
func Run(ctx context.Context, config Config) error {
	settings, err := config.settle()
	if err != nil {
		return err
	}
	r := &replica{settings: settings, log: settings.Logger, dir: filepath.Join(settings.StateDir, settings.AppID), started: time.Now()}
	r.memory = newCommonMemory()
	r.notices.log = r.log
	r.metrics = newMetrics(settings.Version)
	r.registry = newRegistry(r.metrics, settings.Ready)

	// First, so that the replica is live while it waits for Kafka.
	stopHTTP, err := r.serveHTTP()
	if err != nil {
		return err
	}
	defer stopHTTP()
	stopAPI, err := r.serveAPI()
	if err != nil {
		return err
	}
	defer stopAPI()

	if err := r.connect(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	defer r.client.Close()
	r.log.Info("started", "version", r.Version, "app_id", r.AppID, "input", r.Input, "output", r.Output, "blends", r.Blends, "http", r.httpAddr, "api", r.apiAddr,
		"algorithm", r.Learner.Get("algorithm"), "loss_range", r.Learner.Get("loss-range"), "discount", r.Learner.Get("discount"),
		"open_rounds", r.Learner.Get("open-rounds"))
	defer r.log.Info("stopped")
	if r.Learner.Live() && r.Blends == "" {
		r.log.Warn("--open-rounds makes new streams live, and there is no topic for their blends, so their messages will be dead letters",
			"remedy", "restart with --blends TOPIC")
	}

	for rebuilt := false; ; rebuilt = true {
		err := r.serve(ctx)
		if !errors.Is(err, store.ErrCorrupt) {
			return advise(err)
		}
		if rebuilt && r.store == nil { // not even an empty folder opens
			return err
		}
		// Kept rather than deleted, in case the changelog turns out not to be whole.
		if err := store.SetAside(r.dir, store.Options{FS: r.files}); err != nil {
			return fmt.Errorf("set the corrupt state folder aside: %w; delete %s", err, r.dir)
		}
		r.metrics.rebuilds.Inc()
		r.log.Error("rebuilding the state from the changelog", "error", err, "kept", r.dir+".corrupt")
		if ctx.Err() != nil {
			return nil
		}
	}
}

// connect dials Kafka and makes sure of the topics.
func (r *replica) connect(ctx context.Context) (err error) {
	var told time.Time
	r.hooks.Waiting = func(err error) {
		if r.Cluster.ConnectTimeout < 0 && time.Since(told) > 30*time.Second {
			told = time.Now()
			r.log.Warn("waiting for Kafka", "error", err)
		}
	}
	r.reportStrain()
	r.client, err = kafka.Dial(ctx, kafka.Config(r.Cluster), r.hooks)
	if err != nil {
		return err
	}
	r.client.Patience = r.TransactionTimeout
	r.fetches = &sharedFetch{client: r.client}
	r.metrics.watchAllowance(r.client)
	layout, err := topics.Ensure(ctx, r.client, r.names, r.plan, r.log)
	if err == nil {
		r.setLayout(layout)
		err = r.checkInput(ctx)
	}
	if err != nil {
		r.client.Close()
	}
	return err
}

// serve opens the store, and takes part in the group for as long as it works.
func (r *replica) serve(ctx context.Context) (err error) {
	// A rolling stream's state is nearly all floats, which snappy shrinks by only a fifth.
	r.store, err = store.Open(r.dir, store.Options{FS: r.files, Uncompressed: r.Learner.Algorithm == squint.Rolling})
	if err != nil {
		r.metrics.storeErrors.Inc()
		return diskError{err}
	}
	r.metrics.watchStore(r.store, r.dir)
	err = r.belong(ctx)
	r.metrics.watchStore(nil, r.dir)
	if err := r.store.Close(); err != nil {
		r.metrics.storeErrors.Inc()
		return diskError{err}
	}
	return err
}

type diskError struct{ error }

func (d diskError) Unwrap() error { return d.error }

// advise adds the remedy to an error of the store's.
func advise(err error) error {
	if errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("%w; give each replica its own --state-dir", err)
	}
	if _, ok := errors.AsType[diskError](err); ok {
		return fmt.Errorf("%w; check the disk's free space and permissions, or choose another --state-dir: the state is safe in Kafka", err)
	}
	return err
}
