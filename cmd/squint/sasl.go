package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/squintstream/squintstream/internal/kafka"
)

// passwordVariable has no flag, because arguments show in process listings.
const passwordVariable = "SQUINT_SASL_PASSWORD"

const mechanisms = "plain, scram-sha-256, scram-sha-512 or oauthbearer"

// mechanism returns one that reads its files for each new connection, so that
// a renewed secret needs no restart.
func (f kafkaFlags) mechanism() (sasl.Mechanism, error) {
	oauthFlags := f.SASLTokenURL+f.SASLTokenFile+f.SASLScope != "" || len(f.SASLExtension) > 0
	var hash scram.Algorithm // nil for plain
	switch strings.ToLower(f.SASLMechanism) {
	case "":
		if f.SASLUsername+f.SASLPasswordFile != "" || oauthFlags {
			return nil, errors.New("SASL credentials need --sasl-mechanism: " + mechanisms)
		}
		return nil, nil
	case "oauthbearer":
		return f.bearer()
	case "plain":
	case "scram-sha-256":
		hash = scram.SHA256
	case "scram-sha-512":
		hash = scram.SHA512
	default:
		return nil, fmt.Errorf("--sasl-mechanism %q is unknown; use %s", f.SASLMechanism, mechanisms)
	}
	if oauthFlags {
		return nil, errors.New("--sasl-token-url, --sasl-token-file, --sasl-scope and --sasl-extension need --sasl-mechanism oauthbearer")
	}
	login := passwordLogin{f, hash}
	_, err := login.current()
	return login, err
}

func (f kafkaFlags) password() (string, error) {
	password := os.Getenv(passwordVariable)
	if f.SASLPasswordFile != "" {
		content, err := os.ReadFile(f.SASLPasswordFile)
		if err != nil {
			return "", fmt.Errorf("--sasl-password-file: %w", err)
		}
		password = strings.TrimRight(string(content), "\r\n")
	}
	if f.SASLUsername == "" || password == "" {
		return "", fmt.Errorf("--sasl-mechanism needs --sasl-username, and a password in --sasl-password-file or %s", passwordVariable)
	}
	return password, nil
}

// passwordLogin is PLAIN or SCRAM, with the password of the moment.
type passwordLogin struct {
	flags kafkaFlags
	hash  scram.Algorithm
}

func (l passwordLogin) Name() string { return strings.ToUpper(l.flags.SASLMechanism) }

func (l passwordLogin) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	mechanism, err := l.current()
	if err != nil {
		return nil, nil, err
	}
	return mechanism.Start(ctx)
}

func (l passwordLogin) current() (sasl.Mechanism, error) {
	password, err := l.flags.password()
	if err != nil {
		return nil, err
	}
	if l.hash == nil {
		return plain.Mechanism{Username: l.flags.SASLUsername, Password: password}, nil
	}
	mechanism, err := scram.Mechanism(l.hash, l.flags.SASLUsername, password)
	if err != nil { // it quotes the password, so it is not passed on
		return nil, errors.New("the SASL username or password holds a character that SCRAM forbids, such as a control character")
	}
	return mechanism, nil
}

func (f kafkaFlags) bearer() (_ sasl.Mechanism, err error) {
	bearer := kafka.OAuthBearer{Extensions: f.SASLExtension}
	switch {
	case (f.SASLTokenURL == "") == (f.SASLTokenFile == ""):
		err = errors.New("--sasl-mechanism oauthbearer needs either --sasl-token-url or --sasl-token-file")
	case f.SASLTokenURL != "":
		bearer.Token, err = f.endpointTokens()
	case f.SASLUsername+f.SASLPasswordFile+f.SASLScope != "":
		err = errors.New("--sasl-token-file holds all that is needed; drop --sasl-username, --sasl-password-file and --sasl-scope")
	default:
		// Not read yet: the sidecar that writes it may start after us.
		bearer.Token = func(context.Context) (string, error) {
			token, err := os.ReadFile(f.SASLTokenFile)
			if err == nil && len(token) == 0 {
				err = errors.New("the file is empty")
			}
			if err != nil {
				return "", fmt.Errorf("--sasl-token-file: %w", err)
			}
			return strings.TrimSpace(string(token)), nil
		}
	}
	if err != nil {
		return nil, err
	}
	return bearer, bearer.Check()
}

func (f kafkaFlags) endpointTokens() (func(context.Context) (string, error), error) {
	if u, err := url.Parse(f.SASLTokenURL); err != nil || u.Host == "" || u.User != nil || (u.Scheme != "https" && u.Scheme != "http") {
		return nil, errors.New("--sasl-token-url must be an https or http URL, with no user or password in it")
	}
	if _, err := f.password(); err != nil {
		return nil, fmt.Errorf("%w; under oauthbearer they are the client's id and secret", err)
	}
	return kafka.ClientCredentials{URL: f.SASLTokenURL, ID: f.SASLUsername, Scope: f.SASLScope, Secret: f.password, HTTP: f.tokenClient}.Tokens(), nil
}

// tokenClient trusts the system's certificates as well as the brokers' CA,
// since an identity provider may have either kind.
func (f kafkaFlags) tokenClient() (*http.Client, error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true
	if f.TLSCAFile != "" {
		roots, err := x509.SystemCertPool()
		if err != nil {
			roots = x509.NewCertPool()
		}
		if transport.TLSClientConfig, err = f.trust(roots); err != nil {
			return nil, err
		}
	}
	// A redirect could take the secret to another host.
	return &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}, nil
}
