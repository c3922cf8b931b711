package kafka

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/sasl"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// OAuthBearer is the SASL mechanism of RFC 7628.
type OAuthBearer struct {
	// Token is called for each new connection.
	Token      func(context.Context) (string, error)
	Extensions map[string]string
}

// Name is part of [sasl.Mechanism].
func (OAuthBearer) Name() string { return "OAUTHBEARER" }

var (
	legalToken          = regexp.MustCompile(`^[-A-Za-z0-9._~+/]+=*$`)
	legalExtensionName  = regexp.MustCompile(`^[A-Za-z]+$`)
	legalExtensionValue = regexp.MustCompile(`^[ -~]+$`)
)

// Check returns an error unless the extensions can be sent.
func (o OAuthBearer) Check() error {
	for name, value := range o.Extensions {
		if name == "auth" || !legalExtensionName.MatchString(name) || !legalExtensionValue.MatchString(value) {
			return fmt.Errorf("--sasl-extension %q needs a name of letters other than auth, and a value in printable ASCII", name)
		}
	}
	return nil
}

// Start is part of [sasl.Mechanism].
func (o OAuthBearer) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	token, err := o.Token(ctx)
	if err != nil {
		return nil, nil, err
	}
	if !legalToken.MatchString(token) {
		return nil, nil, refusal{errors.New("the OAuth token is empty or malformed; it must be the bare token, with no JSON or \"Bearer\" around it")}
	}
	message := "n,,\x01auth=Bearer " + token + "\x01"
	for _, name := range slices.Sorted(maps.Keys(o.Extensions)) {
		message += name + "=" + o.Extensions[name] + "\x01"
	}
	return o, []byte(message + "\x01"), nil
}

// Next is part of [sasl.StateMachine]. A broker's only challenge is a refusal.
func (OAuthBearer) Next(_ context.Context, challenge []byte) (done bool, response []byte, err error) {
	if len(challenge) > 0 {
		return false, nil, refusal{fmt.Errorf("the broker refused the OAuth token, saying %.200s; check its audience, issuer, scope and expiry", challenge)}
	}
	return true, nil, nil
}

// ClientCredentials gets tokens from an OAuth 2 endpoint (RFC 6749, section 4.4).
type ClientCredentials struct {
	URL, ID, Scope string
	// Secret and HTTP are called for each new token.
	Secret func() (string, error)
	HTTP   func() (*http.Client, error)
}

// Tokens returns a function for [OAuthBearer]. A token is renewed when half
// its life is over, since a SASL session ends with its token; and while the
// endpoint fails, the old one serves for as long as it lasts.
func (c ClientCredentials) Tokens() func(context.Context) (string, error) {
	turn := make(chan struct{}, 1) // guards the rest
	var token string
	var failure error
	var renew, expiry time.Time
	return func(ctx context.Context) (string, error) {
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-ctx.Done():
			return "", ctx.Err()
		}
		now := time.Now()
		if now.Before(renew) {
			return token, failure
		}
		// Short of the connection's own limit, so that the old token can still be
		// used, or the endpoint blamed.
		limit := dialTimeout - time.Second
		if now.Before(expiry) {
			limit /= 2
		}
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		fresh, err := c.request(ctx)
		switch {
		case err == nil:
			if token, expiry = fresh.AccessToken, fresh.Expiry; expiry.IsZero() {
				expiry = now.Add(time.Minute)
			}
		case errors.Is(ctx.Err(), context.Canceled): // not the endpoint's fault
			return "", err
		case time.Now().After(expiry):
			failure, renew = err, time.Now().Add(time.Second) // or every retry would ask again
			return "", err
		}
		failure, renew = nil, time.Now().Add(time.Until(expiry)/2)
		return token, nil
	}
}

func (c ClientCredentials) request(ctx context.Context) (*oauth2.Token, error) {
	secret, err := c.Secret()
	if err != nil {
		return nil, err
	}
	client, err := c.HTTP()
	if err != nil {
		return nil, err
	}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, client)
	config := clientcredentials.Config{ClientID: c.ID, ClientSecret: secret, TokenURL: c.URL, Scopes: strings.Fields(c.Scope)}

	// An endpoint may take the credentials in only one of two places, and refuse
	// them in the other. So they are wrong only if both are refused. The library
	// would try both too, but report only the second answer.
	var failure error
	for _, style := range []oauth2.AuthStyle{oauth2.AuthStyleInHeader, oauth2.AuthStyleInParams} {
		config.AuthStyle = style
		token, err := config.Token(ctx)
		if err == nil {
			return token, nil
		}
		if failure == nil || Refused(failure) {
			failure = explainToken(err)
		}
	}
	return nil, failure
}

// explainToken words a failed request for a token, and marks it as busy or refused.
func explainToken(err error) error {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		return fmt.Errorf("cannot get an OAuth token: %w; check --sasl-token-url, and that --tls-ca-file has its CA if that is private", err)
	}
	status := answer.Response.StatusCode
	// Its body is left out: it may be a whole page, or echo the secret.
	err = fmt.Errorf("the token endpoint answered %s", strings.TrimSpace(fmt.Sprintf("%d %.64s", status, answer.ErrorCode)))
	if status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout {
		return busy{err}
	}
	return refusal{fmt.Errorf("%w; check --sasl-token-url, --sasl-scope, the client id in --sasl-username, and its secret", err)}
}
