package apachekafka

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"time"
)

// Audience is the one that the brokers demand of a token.
const Audience = "kafka"

const issuerName = "squintstream-test"

// issuer signs the JSON web tokens that the brokers' own validator checks.
type issuer struct {
	key    *rsa.PrivateKey
	keyURL string // of its public key, as a JSON web key set
}

func newIssuer(dir string) (issuer, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return issuer{}, err
	}
	public := map[string]string{"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(key.N.Bytes())}
	set, _ := json.Marshal(map[string]any{"keys": []any{public}})
	file := filepath.Join(dir, "jwks.json")
	return issuer{key, "file://" + file}, os.WriteFile(file, set, 0o600)
}

func (i issuer) properties() map[string]string {
	const mechanism, library = "listener.name.sasl_ssl.oauthbearer.", "org.apache.kafka.common.security.oauthbearer."
	return map[string]string{
		"sasl.oauthbearer.jwks.endpoint.url":  i.keyURL,
		"sasl.oauthbearer.expected.audience":  Audience,
		"sasl.oauthbearer.expected.issuer":    issuerName,
		"sasl.oauthbearer.clock.skew.seconds": "0",

		mechanism + "sasl.jaas.config":                   library + "OAuthBearerLoginModule required;",
		mechanism + "sasl.server.callback.handler.class": library + "OAuthBearerValidatorCallbackHandler",
		mechanism + "connections.max.reauth.ms":          "3600000", // So that a session ends with its token.
	}
}

// Token returns an OAuth token for User.
func (s Secure) Token(audience string, lifetime time.Duration) (string, error) {
	encode := func(part map[string]any) string {
		text, _ := json.Marshal(part)
		return base64.RawURLEncoding.EncodeToString(text)
	}
	now := time.Now()
	signed := encode(map[string]any{"alg": "RS256", "kid": "1"}) + "." +
		encode(map[string]any{"iss": issuerName, "sub": s.User, "aud": audience, "iat": now.Unix(), "exp": now.Add(lifetime).Unix() + 1})
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, s.issuer.key, crypto.SHA256, digest[:])
	return signed + "." + base64.RawURLEncoding.EncodeToString(signature), err
}
