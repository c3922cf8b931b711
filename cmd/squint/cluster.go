package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/squintstream/squintstream/operator/client"
)

type kafkaFlags struct {
	Brokers          []string      `group:"Kafka" default:"127.0.0.1:9092" placeholder:"HOST:PORT" help:"Bootstrap brokers (default ${default})."`
	ConnectTimeout   time.Duration `group:"Kafka" default:"10s" help:"How long to wait for a broker at the start; 0 waits for ever."`
	TLS              bool          `group:"Kafka" name:"tls" help:"Use TLS. Each other --tls flag implies it."`
	TLSCAFile        string        `group:"Kafka" name:"tls-ca-file" placeholder:"FILE" help:"PEM certificates to trust instead of the system's, or a folder of *.crt and *.pem files."`
	TLSCertFile      string        `group:"Kafka" name:"tls-cert-file" placeholder:"FILE" help:"PEM client certificate, for mutual TLS."`
	TLSKeyFile       string        `group:"Kafka" name:"tls-key-file" placeholder:"FILE" help:"PEM key of the client certificate."`
	TLSServerName    string        `group:"Kafka" name:"tls-server-name" placeholder:"NAME" help:"The name to expect in the brokers' certificates."`
	SASLMechanism    string        `group:"Kafka" name:"sasl-mechanism" placeholder:"NAME" help:"plain, scram-sha-256, scram-sha-512 or oauthbearer."`
	SASLUsername     string        `group:"Kafka" name:"sasl-username" placeholder:"NAME" help:"The SASL user, or the OAuth client's id."`
	SASLPasswordFile string        `group:"Kafka" name:"sasl-password-file" placeholder:"FILE" help:"A file that holds the password, or the OAuth client's secret; or set SQUINT_SASL_PASSWORD."`

	SASLTokenURL  string            `group:"Kafka" name:"sasl-token-url" placeholder:"URL" help:"The OAuth endpoint that gives tokens for the client's id and secret."`
	SASLScope     string            `group:"Kafka" name:"sasl-scope" placeholder:"SCOPE" help:"The scope to ask it for."`
	SASLTokenFile string            `group:"Kafka" name:"sasl-token-file" placeholder:"FILE" help:"A file that holds an OAuth token, which something else renews."`
	SASLExtension map[string]string `group:"Kafka" name:"sasl-extension" mapsep:"," placeholder:"NAME=VALUE" help:"What the brokers want to be told beside an OAuth token."`
}

func (f kafkaFlags) cluster() (cluster client.Cluster, err error) {
	cluster = client.Cluster{Brokers: f.Brokers, ConnectTimeout: f.ConnectTimeout}
	switch {
	case f.ConnectTimeout < 0:
		return cluster, errors.New("--connect-timeout must not be negative; 0 waits for ever")
	case f.ConnectTimeout == 0:
		cluster.ConnectTimeout = -1
	}
	if f.TLS || f.TLSCAFile+f.TLSCertFile+f.TLSKeyFile+f.TLSServerName != "" {
		cluster.LoadTLS = f.loadTLS
		if cluster.TLS, err = f.loadTLS(); err != nil {
			return cluster, err
		}
	}
	cluster.SASL, err = f.mechanism()
	return cluster, err
}

// loadTLS runs for each new connection, so that a renewed CA or certificate
// needs no restart.
func (f kafkaFlags) loadTLS() (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if f.TLSCAFile != "" {
		if config, err = f.trust(x509.NewCertPool()); err != nil {
			return nil, err
		}
	}
	config.ServerName = f.TLSServerName
	if (f.TLSCertFile == "") != (f.TLSKeyFile == "") {
		return nil, errors.New("mutual TLS needs both --tls-cert-file and --tls-key-file")
	}
	if f.TLSCertFile != "" {
		certificate, err := tls.LoadX509KeyPair(f.TLSCertFile, f.TLSKeyFile)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert-file and --tls-key-file: %w", err)
		}
		// Not Certificates, from which Go sends only one whose issuer the broker names.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
	}
	return config, nil
}

// trust returns a configuration that trusts the roots and --tls-ca-file.
func (f kafkaFlags) trust(roots *x509.CertPool) (*tls.Config, error) {
	pem, err := readCertificates(f.TLSCAFile)
	if err != nil {
		return nil, fmt.Errorf("--tls-ca-file: %w", err)
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--tls-ca-file: %s holds no PEM certificate; convert a JKS or PKCS #12 store to PEM", f.TLSCAFile)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}

// readCertificates returns a file's contents, or those of a folder's certificates.
// While Strimzi replaces a CA's key, its Secret has the old one in a second file.
func readCertificates(path string) ([]byte, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return os.ReadFile(path)
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	var all []byte
	for _, entry := range entries {
		if kind := filepath.Ext(entry.Name()); kind != ".crt" && kind != ".pem" {
			continue
		}
		pem, err := os.ReadFile(filepath.Join(path, entry.Name()))
		if err != nil {
			return nil, err
		}
		all = append(append(all, pem...), '\n')
	}
	return all, nil
}
