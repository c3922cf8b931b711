package apachekafka

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

// Secure tells how to reach the listeners on which ACLs are enforced. Clients of
// the plain listener are super users, so a test can set up and inspect there.
type Secure struct {
	MutualTLSAddr string // TLS that demands a client certificate.
	SASLAddr      string // TLS with SASL PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.

	CAFile            string // Signed the brokers' certificate, for 127.0.0.1 and localhost.
	CertFile, KeyFile string // The client certificate, whose principal is User.
	User, Password    string // User starts with no ACLs.

	brokerKeystore string
	issuer         issuer
}

// newSecure writes new certificates into dir.
func newSecure(dir string, first *node) (Secure, error) {
	s := Secure{
		MutualTLSAddr:  first.mutualTLS,
		SASLAddr:       first.sasl,
		CAFile:         filepath.Join(dir, "ca.crt"),
		CertFile:       filepath.Join(dir, "user.crt"),
		KeyFile:        filepath.Join(dir, "user.key"),
		User:           "squint",
		Password:       rand.Text(),
		brokerKeystore: filepath.Join(dir, "broker.pem"),
	}
	ca, err := issue(nil, &x509.Certificate{
		Subject:               pkix.Name{CommonName: "squintstream test CA"},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	if err != nil {
		return s, err
	}
	broker, err := issue(ca, &x509.Certificate{
		Subject:     pkix.Name{CommonName: "broker"},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	})
	if err != nil {
		return s, err
	}
	user, err := issue(ca, &x509.Certificate{Subject: pkix.Name{CommonName: s.User}})
	if err != nil {
		return s, err
	}
	if s.issuer, err = newIssuer(dir); err != nil {
		return s, err
	}
	return s, errors.Join(
		os.WriteFile(s.CAFile, ca.certPEM, 0o600),
		os.WriteFile(s.CertFile, user.certPEM, 0o600),
		os.WriteFile(s.KeyFile, user.keyPEM, 0o600),
		os.WriteFile(s.brokerKeystore, slices.Concat(broker.keyPEM, broker.certPEM), 0o600),
	)
}

type identity struct {
	template        *x509.Certificate
	key             *ecdsa.PrivateKey
	certPEM, keyPEM []byte
}

// issue makes a key and its certificate, which is self-signed if signer is nil.
func issue(signer *identity, template *x509.Certificate) (*identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	id := &identity{template: template, key: key}
	if signer == nil {
		signer = id
	}
	template.NotBefore = time.Now().Add(-time.Hour)
	template.NotAfter = time.Now().AddDate(0, 1, 0)
	certDER, err := x509.CreateCertificate(rand.Reader, template, signer.template, key.Public(), signer.key)
	if err != nil {
		return nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	id.certPEM = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	id.keyPEM = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	return id, err
}

func (s Secure) properties() map[string]string {
	const (
		plainLogin = "org.apache.kafka.common.security.plain.PlainLoginModule required"
		scramLogin = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
	)
	return map[string]string{
		"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		"super.users":           "User:ANONYMOUS",

		"ssl.keystore.type":           "PEM",
		"ssl.keystore.location":       s.brokerKeystore,
		"ssl.truststore.type":         "PEM",
		"ssl.truststore.location":     s.CAFile,
		"ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
		"sasl.enabled.mechanisms":     "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",

		"listener.name.ssl.ssl.client.auth":                     "required",
		"listener.name.sasl_ssl.plain.sasl.jaas.config":         fmt.Sprintf("%s user_%s=%q;", plainLogin, s.User, s.Password),
		"listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scramLogin,
		"listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scramLogin,
	}
}

// scramArguments makes Kafka's storage tool create the user's SCRAM credentials.
func (s Secure) scramArguments() []string {
	credentials := fmt.Sprintf("=[name=%s,password=%s]", s.User, s.Password)
	return []string{"--add-scram", "SCRAM-SHA-256" + credentials, "--add-scram", "SCRAM-SHA-512" + credentials}
}

// AllowAll grants Secure.User every operation on everything.
func (c *Cluster) AllowAll(ctx context.Context) error {
	return c.Allow(ctx, kadm.NewACLs().
		Topics("*").Groups("*").TransactionalIDs("*").Clusters().
		ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpAll))
}

// Allow grants Secure.User the operations on the resources that acls names, and
// returns once a broker enforces them all.
func (c *Cluster) Allow(ctx context.Context, acls *kadm.ACLBuilder) error {
	acls.Allow("User:" + c.Secure.User).AllowHosts("*")
	if err := acls.ValidateCreate(); err != nil {
		return err
	}
	return c.nodes[0].await(ctx, func(ctx context.Context, admin *kadm.Client) error {
		if _, err := admin.CreateACLs(ctx, acls); err != nil { // Repeating this is harmless.
			return err
		}
		results, err := admin.DescribeACLs(ctx, acls)
		for _, result := range results {
			if len(result.Described) == 0 {
				err = errors.Join(err, result.Err, fmt.Errorf("no ACL yet for %s on a %s", result.Operation, result.Type))
			}
		}
		return err
	})
}
