package apachekafka

import (
	"go/version"
	"os"
	"testing"
)

// release returns the version of Kafka in SQUINT_TEST_KAFKA, such as 3.9.1. It
// is empty for the one in pom.xml, which is the newest.
func release() string { return os.Getenv("SQUINT_TEST_KAFKA") }

// RequireSecure skips a test on a Kafka that cannot start under [Options.Secure]:
// without ZooKeeper, there were no ACLs before 3.2 and no SCRAM before 3.5.
func RequireSecure(t testing.TB) {
	t.Helper()
	if release() != "" && version.Compare("go"+release(), "go3.5") < 0 {
		t.Skipf("Kafka %s has no SCRAM under KRaft", release())
	}
}
