package kafka

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
)

var errBusy = busy{errors.New("busy")}

func TestConnectionsShareAGrowingJitteredPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var pauses backoffs
		var mu sync.Mutex
		var attempts []time.Time
		var connections sync.WaitGroup
		for range 20 {
			connections.Go(func() {
				err := pauses.of("busy:9092").attempt(ctx, func() error {
					mu.Lock()
					attempts = append(attempts, time.Now())
					mu.Unlock()
					time.Sleep(time.Millisecond) // so that the first twenty fail together
					return errBusy
				})
				if !isBusy(err) {
					t.Errorf("a connection ended with %v", err)
				}
			})
		}
		connections.Wait()

		pause := shortestBackoff
		longest := map[time.Duration]bool{}
		for i := 20; i < len(attempts); i++ {
			gap := attempts[i].Sub(attempts[i-1]) - time.Millisecond
			if gap < pause/2 || gap > pause {
				t.Errorf("attempt %d came after %v, want from half of %v to all of it", i, gap, pause)
			}
			if pause == longestBackoff {
				longest[gap] = true
			}
			pause = min(2*pause, longestBackoff)
		}
		if len(longest) < 20 {
			t.Errorf("the longest pause had only %d different lengths", len(longest))
		}
		if pauses.of("other:9092").takeTurn() > 0 {
			t.Error("another broker's connections wait too")
		}

		for range 10 {
			must(t, pauses.of("busy:9092").attempt(t.Context(), func() error { return nil }))
		}
		if pauses.of("busy:9092").takeTurn() > 0 || pauses.cause() != nil {
			t.Error("the pause outlasts ten good logins")
		}
	})
}

// Amazon MSK answers too many new connections with the code for a wrong password.
func TestTooManyConnectsIsTriedAgain(t *testing.T) {
	broker, err := embedded.Start(0, kfake.EnableSASL(), kfake.Superuser("PLAIN", "user", "secret"))
	must(t, err)
	defer broker.Close()
	var refusals atomic.Int32
	refusals.Store(3)
	broker.ControlKey(kmsg.SASLAuthenticate.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		response := request.ResponseKind().(*kmsg.SASLAuthenticateResponse)
		response.ErrorCode, response.ErrorMessage = 58, new("[id]: Too many connects")
		return response, nil, refusals.Add(-1) >= 0
	})

	config := Config{Brokers: []string{broker.Addr()}, SASL: plain.Mechanism{Username: "user", Password: "secret"}}
	client, err := Dial(t.Context(), config, Hooks{})
	must(t, err)
	client.Close()

	refusals.Store(1000)
	config.ConnectTimeout = time.Second
	if _, err := Dial(t.Context(), config, Hooks{}); Refused(err) || !strings.Contains(fmt.Sprint(err), "Too many connects") {
		t.Errorf("a broker that stays busy gave %v", err)
	}
}
