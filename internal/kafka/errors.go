package kafka

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	kafkago "github.com/segmentio/kafka-go"
)

// Errors that callers tell apart, with errors.Is.
const (
	ErrOffsetOutOfRange = code(kafkago.OffsetOutOfRange)
	ErrUnknownTopic     = code(kafkago.UnknownTopicOrPartition)
)

// code is an error code in a broker's response.
type code kafkago.Error

func (c code) Error() string {
	text := fmt.Sprintf("%s (Kafka error %d)", kafkago.Error(c).Title(), int(c))
	if remedy := codes[kafkago.Error(c)].remedy; remedy != "" {
		text += ": " + remedy
	}
	return text
}

// check turns a response's error code into an error.
func check(errorCode int16) error {
	if errorCode == 0 {
		return nil
	}
	return code(errorCode)
}

// checkSaying is check for a response that may also give the broker's own words.
func checkSaying(errorCode int16, message *string) error {
	err := check(errorCode)
	if err != nil && message != nil && *message != "" {
		return fmt.Errorf("%w (the broker says: %s)", err, *message)
	}
	return err
}

// reaction is what to do about an error.
type reaction int

const (
	giveUp  reaction = iota // this operation has failed
	repeat                  // look the broker up again and resend the same request
	refused                 // only a person can mend it
	fenced                  // another producer epoch has taken over, or ours expired
	evicted                 // the group has moved on to another generation
)

const seeACLs = "; docs/clusters.md lists the ACLs needed"

var codes = map[kafkago.Error]struct {
	reaction reaction
	remedy   string
}{
	kafkago.UnknownTopicOrPartition:      {reaction: repeat},
	kafkago.LeaderNotAvailable:           {reaction: repeat},
	kafkago.NotLeaderForPartition:        {reaction: repeat},
	kafkago.RequestTimedOut:              {reaction: repeat},
	kafkago.BrokerNotAvailable:           {reaction: repeat},
	kafkago.ReplicaNotAvailable:          {reaction: repeat},
	kafkago.NetworkException:             {reaction: repeat},
	kafkago.GroupLoadInProgress:          {reaction: repeat},
	kafkago.GroupCoordinatorNotAvailable: {reaction: repeat},
	kafkago.NotCoordinatorForGroup:       {reaction: repeat},
	kafkago.NotEnoughReplicas:            {repeat, "fewer replicas are in sync than min.insync.replicas"},
	kafkago.NotEnoughReplicasAfterAppend: {reaction: repeat},
	kafkago.NotController:                {reaction: repeat},
	kafkago.ConcurrentTransactions:       {reaction: repeat},
	kafkago.KafkaStorageError:            {reaction: repeat},
	kafkago.FencedLeaderEpoch:            {reaction: repeat},
	kafkago.UnknownLeaderEpoch:           {reaction: repeat},
	kafkago.OffsetNotAvailable:           {reaction: repeat},
	kafkago.UnstableOffsetCommit:         {reaction: repeat},
	kafkago.ThrottlingQuotaExceeded:      {reaction: repeat},
	kafkago.UnknownTopicID:               {repeat, "the topic may have been deleted"},
	kafkago.InconsistentTopicID:          {reaction: repeat},

	kafkago.OutOfOrderSequenceNumber:     {reaction: fenced},
	kafkago.InvalidProducerEpoch:         {reaction: fenced},
	kafkago.InvalidTransactionState:      {reaction: fenced},
	kafkago.InvalidProducerIDMapping:     {reaction: fenced},
	kafkago.TransactionCoordinatorFenced: {reaction: fenced},
	kafkago.UnknownProducerId:            {reaction: fenced},
	kafkago.ProducerFenced:               {reaction: fenced},

	kafkago.IllegalGeneration:   {reaction: evicted},
	kafkago.UnknownMemberId:     {reaction: evicted},
	kafkago.RebalanceInProgress: {reaction: evicted},

	kafkago.TopicAuthorizationFailed:           {refused, "an ACL on the topic is missing" + seeACLs},
	kafkago.GroupAuthorizationFailed:           {refused, "an ACL on the group is missing" + seeACLs},
	kafkago.ClusterAuthorizationFailed:         {refused, "an ACL is missing" + seeACLs},
	kafkago.TransactionalIDAuthorizationFailed: {refused, "an ACL on the transactional id is missing" + seeACLs},
	kafkago.SASLAuthenticationFailed:           {refused, "the username or password is wrong"},
	kafkago.UnsupportedSASLMechanism:           {refused, "the broker does not offer this mechanism; check --sasl-mechanism"},
	kafkago.IllegalSASLState:                   {refused, "this listener does not use SASL; drop --sasl-mechanism, or use the SASL port"},
	kafkago.InvalidSessionTimeout:              {refused, "set --session-timeout between the broker's group.min.session.timeout.ms and group.max.session.timeout.ms"},
	kafkago.InvalidTransactionTimeout:          {refused, "set --transaction-timeout, or an import's --timeout, below the broker's transaction.max.timeout.ms"},
	kafkago.InconsistentGroupProtocol:          {refused, "another application uses this consumer group; choose another --app-id"},
	kafkago.InvalidReplicationFactor:           {refused, "start more brokers, or lower --replication-factor"},
	kafkago.InvalidTopic:                       {refused, "a topic's name takes up to 249 letters, digits, dots, dashes and underscores"},
}

// unanswered marks a request that may or may not have been applied.
type unanswered struct{ error }

func (u unanswered) Unwrap() error { return u.error }

// refusal marks an error that no retry can mend.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// loginError marks credentials that could not be had, which is not Kafka's doing.
type loginError struct{ error }

func (l loginError) Unwrap() error { return l.error }

// named gives kafka-go's own errors this package's wording.
func named(err error) error {
	if c, ok := errors.AsType[kafkago.Error](err); ok {
		return code(c)
	}
	return err
}

func reactionTo(err error) reaction {
	if _, ok := errors.AsType[refusal](err); ok {
		return refused
	}
	if c, ok := errors.AsType[code](named(err)); ok {
		return codes[kafkago.Error(c)].reaction
	}
	if _, ok := errors.AsType[unanswered](err); ok {
		return repeat
	}
	return giveUp
}

// Refused reports whether err comes from settings or permissions.
func Refused(err error) bool { return reactionTo(err) == refused }

// Fenced reports whether err means that someone else may now own the partition.
func Fenced(err error) bool {
	r := reactionTo(err)
	return r == fenced || r == evicted
}

// worst returns the first error that no retry would mend, or else the first.
func worst(errs []error) (first error) {
	for _, err := range errs {
		if err != nil && reactionTo(err) != repeat {
			return err
		}
		first = cmp.Or(first, err)
	}
	return first
}

// explainConnect names the likely cause of a failed first request.
func (c *Client) explainConnect(address string, err error) error {
	err = named(err)
	explain := func(advice string) error {
		return fmt.Errorf("cannot connect to Kafka at %s: %w%s", address, err, advice)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, noLogin := errors.AsType[loginError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	netErr, _ := errors.AsType[*net.OpError](err)
	hungUp := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
	switch {
	case Refused(err), noLogin:
		return explain("")
	case untrusted:
		return refusal{explain("; check --tls-ca-file and --tls-server-name")}
	case notTLS:
		return refusal{explain("; this listener does not use TLS")}
	case netErr != nil && netErr.Op == "remote error":
		return refusal{explain("; the broker refused the TLS handshake, so check --tls-cert-file and --tls-key-file")}
	case hungUp:
		return explain("; the broker hung up, as it does when the TLS or SASL flags do not match its listener")
	}
	return explain("; check --brokers, and that Kafka is running")
}
