package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const readsPerSecond = 500

// served is a retailer's rolling streams. The cache holds them all, and yet, as in a real
// night, they are too many for a commit to change one twice.
var served = rig.Workload{Streams: 3000, Experts: 6, Partitions: 8, Open: 28}

// reads are the times that requests took, from when each was due.
type reads struct {
	mu       sync.Mutex
	took     []time.Duration
	duration time.Duration
	refused  int // as busy; their times count too
	failure  error
}

func (r *reads) percentile(share float64) float64 {
	slices.Sort(r.took)
	return r.took[int(share*float64(len(r.took)-1))].Seconds() * 1000
}

// readBlends asks for the streams in turn until stop is closed. It keeps its rate whatever
// the answers' speed, so that a stall counts for every request that it holds up.
func readBlends(in *rig.Input, address string, stop <-chan struct{}) *reads {
	transport := &http.Transport{MaxIdleConnsPerHost: 256}
	defer transport.CloseIdleConnections()
	r, started := new(reads), time.Now()
	var asking sync.WaitGroup
	defer asking.Wait()
	for n := 0; ; n++ {
		due := started.Add(time.Duration(n) * time.Second / readsPerSecond)
		select {
		case <-time.After(time.Until(due)):
		case <-stop:
			r.duration = time.Since(started)
			return r
		}
		asking.Go(func() {
			err := fetch(&http.Client{Transport: transport}, "http://"+address+"/v1/blends?stream="+in.Key(7*n))
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.took = append(r.took, time.Since(due)); errors.Is(err, errBusy) {
				r.refused++
			} else if err != nil {
				r.failure = err
			}
		})
	}
}

var errBusy = errors.New("the API is busy")

func fetch(client *http.Client, url string) error {
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	if _, err = io.Copy(io.Discard, response.Body); response.StatusCode == http.StatusTooManyRequests {
		err = errBusy
	} else if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answers %s", url, response.Status)
	}
	return errors.Join(err, response.Body.Close())
}

// measureAPI reads with the input idle, and then works off backlogs with and without reads in turn.
func (b *bench) measureAPI(ctx context.Context) error {
	log.Print("running the part api")
	in, err := b.NewInput(ctx, served)
	if err != nil {
		return err
	}
	defer in.Delete(ctx)
	app, err := in.NewApp(ctx, "squint")
	if err != nil {
		return err
	}
	defer app.Delete(ctx)
	port, err := testkit.NextPort()
	if err != nil {
		return err
	}
	address := fmt.Sprint("127.0.0.1:", port)
	flags := []string{"--algorithm", "rolling", "--api", address}
	aging, err := in.Fill(ctx, served.Streams*2*served.Open, 1)
	if err == nil {
		err = consume(ctx, app, aging, flags)
	}
	if err != nil {
		return err
	}

	idleEnd, cancel := context.WithTimeout(ctx, idlePeriod)
	defer cancel()
	idle := readBlends(in, address, idleEnd.Done())
	if idle.failure != nil {
		return idle.failure
	}
	const pairs = 3
	var without, with float64 // messages a second
	loaded := new(reads)
	for i := range 2 * pairs {
		speed, r, err := drainWithReads(ctx, app, flags, address, i%2 == 1)
		if err != nil {
			return err
		}
		if i%2 == 0 {
			without += speed.PerSecond / pairs
			continue
		}
		with += speed.PerSecond / pairs
		loaded.took, loaded.duration = append(loaded.took, r.took...), loaded.duration+r.duration
		loaded.refused += r.refused
	}

	b.apiTable.Add("Full|0|-|-|-|%.0f", without)
	report := func(input string, r *reads, messages float64) {
		p99 := r.percentile(0.99)
		b.apiTable.Add("%s|%.0f|%d|%.1f|%.1f|%.0f", input, float64(len(r.took))/r.duration.Seconds(), r.refused, r.percentile(0.5), p99, messages)
		b.targets.Add("p99 of reads. Input: %s|%.1f ms|< 10 ms|%s", input, p99, rig.Verdict(p99 < 10 && r.refused == 0))
	}
	report("Idle", idle, 0)
	report("Full", loaded, with)
	b.targets.Add("The input's rate with reads, over that without|%.2f×|> 0.9×|%s", with/without, rig.Verdict(with > 0.9*without))
	return nil
}

func drainWithReads(ctx context.Context, app *rig.App, flags []string, address string, reading bool) (rig.Speed, *reads, error) {
	backlog, err := refill(ctx, app, scaled(60_000), 1)
	if err == nil {
		err = errors.Join(start(app, flags), app.WaitReady(ctx))
	}
	if err != nil {
		return rig.Speed{}, nil, err
	}
	stop, done := make(chan struct{}), make(chan *reads, 1)
	if reading {
		go func() { done <- readBlends(app.Input, address, stop) }()
	} else {
		done <- new(reads)
	}
	stopProfile := app.Profile(ctx, *profileDir, fmt.Sprint("api-reading-", reading))
	trace, drainErr := app.Drain(ctx, backlog.End)
	close(stop)
	r := <-done
	if err := errors.Join(drainErr, r.failure, stopProfile()); err != nil {
		return rig.Speed{}, nil, err
	}
	speed, err := trace.Steady(backlog, 0.25)
	return speed, r, err
}
