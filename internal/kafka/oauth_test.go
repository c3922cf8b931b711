package kafka

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// handled serves a client's requests without a network, so that time can be faked.
type handled http.HandlerFunc

func (h handled) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	h(recorder, r)
	return recorder.Result(), nil
}

func TestATokenIsRenewedEarlyAndOutlastsItsEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var status, issued int
		tokens := ClientCredentials{
			URL: "http://127.0.0.1/token", Secret: func() (string, error) { return "secret", nil },
			HTTP: func() (*http.Client, error) {
				return &http.Client{Transport: handled(func(w http.ResponseWriter, _ *http.Request) {
					w.Header().Set("Content-Type", "application/json")
					if w.WriteHeader(status); status == http.StatusOK {
						issued++
						_, _ = fmt.Fprintf(w, `{"access_token":"t%d","expires_in":100}`, issued)
					}
				})}, nil
			},
		}.Tokens()
		for i, step := range []struct {
			after, status int
			want          string
			refused       bool
		}{{0, 200, "t1", false}, {49, 200, "t1", false}, {2, 200, "t2", false}, {90, 503, "t2", false}, {11, 503, "", false}, {2, 401, "", true}, {2, 200, "t3", false}} {
			time.Sleep(time.Duration(step.after) * time.Second)
			status = step.status
			if got, err := tokens(t.Context()); got != step.want || (err == nil) != (got != "") || Refused(err) != step.refused {
				t.Errorf("step %d gave %q and %v", i, got, err)
			}
		}
	})
}

func TestTheSecretIsBlamedOnlyWhenItIsRefusedInBothPlaces(t *testing.T) {
	for _, c := range []struct {
		inHeader, inBody int
		want             string
		refused          bool
	}{
		{503, 401, "answered 503", false},
		{401, 503, "answered 503", false},
		{429, 400, "answered 429", false},
		{401, 401, "its secret", true},
		{401, 200, "<nil>", false},
		{500, 200, "<nil>", false},
	} {
		endpoint := handled(func(w http.ResponseWriter, r *http.Request) {
			status := c.inBody
			if _, _, basic := r.BasicAuth(); basic {
				status = c.inHeader
			}
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(status)
			_, _ = fmt.Fprint(w, `{"access_token":"t"}`)
		})
		_, err := ClientCredentials{
			URL:    "http://127.0.0.1/token",
			Secret: func() (string, error) { return "secret", nil },
			HTTP:   func() (*http.Client, error) { return &http.Client{Transport: endpoint}, nil },
		}.Tokens()(t.Context())
		if !strings.Contains(fmt.Sprint(err), c.want) || Refused(err) != c.refused {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestTheBearersFirstMessage(t *testing.T) {
	bearer := OAuthBearer{func(context.Context) (string, error) { return "a.b", nil }, map[string]string{"pool": "2", "cluster": "1"}}
	_, got, err := bearer.Start(t.Context())
	if want := "n,,\x01auth=Bearer a.b\x01cluster=1\x01pool=2\x01\x01"; err != nil || string(got) != want {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
}
