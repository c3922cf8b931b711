package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/squintstream/squintstream/operator/client"
)

// passwordVariable has no flag, because arguments show in process listings.
const passwordVariable = "SQUINT_SASL_PASSWORD"

type kafkaFlags struct {
	Brokers          []string      `group:"Kafka" default:"127.0.0.1:9092" placeholder:"HOST:PORT" help:"Bootstrap brokers (default ${default})."`
	ConnectTimeout   time.Duration `group:"Kafka" default:"10s" help:"How long to wait for a broker at the start; 0 waits for ever."`
	TLS              bool          `group:"Kafka" name:"tls" help:"Use TLS. Each other --tls flag implies it."`
	TLSCAFile        string        `group:"Kafka" name:"tls-ca-file" placeholder:"FILE" help:"PEM certificates to trust instead of the system's."`
	TLSCertFile      string        `group:"Kafka" name:"tls-cert-file" placeholder:"FILE" help:"PEM client certificate, for mutual TLS."`
	TLSKeyFile       string        `group:"Kafka" name:"tls-key-file" placeholder:"FILE" help:"PEM key of the client certificate."`
	TLSServerName    string        `group:"Kafka" name:"tls-server-name" placeholder:"NAME" help:"The name to expect in the brokers' certificates."`
	SASLMechanism    string        `group:"Kafka" name:"sasl-mechanism" placeholder:"NAME" help:"plain, scram-sha-256 or scram-sha-512."`
	SASLUsername     string        `group:"Kafka" name:"sasl-username" placeholder:"NAME" help:"The SASL user."`
	SASLPasswordFile string        `group:"Kafka" name:"sasl-password-file" placeholder:"FILE" help:"A file that holds the password; or set SQUINT_SASL_PASSWORD."`
}

func (f kafkaFlags) cluster() (cluster client.Cluster, err error) {
	cluster = client.Cluster{Brokers: f.Brokers, ConnectTimeout: f.ConnectTimeout}
	switch {
	case f.ConnectTimeout < 0:
		return cluster, errors.New("--connect-timeout must not be negative; 0 waits for ever")
	case f.ConnectTimeout == 0:
		cluster.ConnectTimeout = -1
	}
	if cluster.TLS, err = f.tlsConfig(); err != nil {
		return cluster, err
	}
	cluster.SASL, err = f.mechanism()
	return cluster, err
}

func (f kafkaFlags) tlsConfig() (*tls.Config, error) {
	if !f.TLS && f.TLSCAFile+f.TLSCertFile+f.TLSKeyFile+f.TLSServerName == "" {
		return nil, nil
	}
	config := &tls.Config{ServerName: f.TLSServerName, MinVersion: tls.VersionTLS12}
	if f.TLSCAFile != "" {
		pem, err := os.ReadFile(f.TLSCAFile)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca-file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tls-ca-file: %s holds no PEM certificate; convert a JKS or PKCS #12 store to PEM", f.TLSCAFile)
		}
	}
	if (f.TLSCertFile == "") != (f.TLSKeyFile == "") {
		return nil, errors.New("mutual TLS needs both --tls-cert-file and --tls-key-file")
	}
	if f.TLSCertFile != "" {
		// Loaded for each connection, so that a renewed certificate needs no restart.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			certificate, err := tls.LoadX509KeyPair(f.TLSCertFile, f.TLSKeyFile)
			return &certificate, err
		}
		if _, err := config.GetClientCertificate(nil); err != nil {
			return nil, fmt.Errorf("--tls-cert-file and --tls-key-file: %w", err)
		}
	}
	return config, nil
}

func (f kafkaFlags) mechanism() (sasl.Mechanism, error) {
	if f.SASLMechanism == "" {
		if f.SASLUsername+f.SASLPasswordFile != "" {
			return nil, errors.New("SASL credentials need --sasl-mechanism: plain, scram-sha-256 or scram-sha-512")
		}
		return nil, nil
	}
	password := os.Getenv(passwordVariable)
	if f.SASLPasswordFile != "" {
		content, err := os.ReadFile(f.SASLPasswordFile)
		if err != nil {
			return nil, fmt.Errorf("--sasl-password-file: %w", err)
		}
		password = strings.TrimRight(string(content), "\r\n")
	}
	if f.SASLUsername == "" || password == "" {
		return nil, fmt.Errorf("--sasl-mechanism needs --sasl-username, and a password in --sasl-password-file or %s", passwordVariable)
	}
	var hash scram.Algorithm
	switch strings.ToLower(f.SASLMechanism) {
	case "plain":
		return plain.Mechanism{Username: f.SASLUsername, Password: password}, nil
	case "scram-sha-256":
		hash = scram.SHA256
	case "scram-sha-512":
		hash = scram.SHA512
	default:
		return nil, fmt.Errorf("--sasl-mechanism %q is unknown; use plain, scram-sha-256 or scram-sha-512", f.SASLMechanism)
	}
	mechanism, err := scram.Mechanism(hash, f.SASLUsername, password)
	if err != nil { // it quotes the password, so it is not passed on
		return nil, errors.New("the SASL username or password holds a character that SCRAM forbids, such as a control character")
	}
	return mechanism, nil
}
