//go:build external && long

package kubernetes

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// A cluster is all that the scenarios know of where they run. doc.go describes its fields.
type cluster struct {
	kubeconfig, brokers, loadImage string
}

// target is the cluster under test.
var target cluster

// The images' names are those that docs/deploy.md uses, with localhost as REGISTRY.
const (
	repository  = "localhost/squintstream"
	currentTag  = "0.1.0"
	releasedTag = "released"
	busyboxName = "localhost/busybox:1"
)

func TestMain(m *testing.M) {
	flag.Parse()
	// KUBECONFIG is not read, so that the tests never touch a cluster by accident.
	given := cluster{os.Getenv("SQUINT_TEST_KUBECONFIG"), os.Getenv("SQUINT_TEST_BROKERS"), os.Getenv("SQUINT_TEST_LOAD_IMAGE")}
	var err error
	switch {
	case given.kubeconfig == "":
		err = runOnOwnNode(m)
	case given.brokers == "" || given.loadImage == "":
		err = errors.New("SQUINT_TEST_KUBECONFIG needs SQUINT_TEST_BROKERS and SQUINT_TEST_LOAD_IMAGE too; see test/kubernetes/doc.go")
	default:
		err = runOn(m, given)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "test/kubernetes:", err)
		os.Exit(1)
	}
}

// runOn loads the images into a cluster, and runs the tests there.
func runOn(m *testing.M, c cluster) error {
	current, currentErr := testkit.Build()
	released, releasedErr := testkit.Released()
	busybox, busyboxErr := testkit.Tool("busybox")
	if err := errors.Join(currentErr, releasedErr, busyboxErr); err != nil {
		return err
	}
	for _, i := range []image{
		squintImage(repository+":"+currentTag, current),
		squintImage(repository+":"+releasedTag, released),
		{name: busyboxName, program: busybox, entrypoint: []string{"/bin/sh"}, links: []string{"/bin/sleep", "/bin/tar", "/bin/cat"}},
	} {
		if err := c.load(i); err != nil {
			return err
		}
	}
	target = c
	if m.Run() != 0 {
		return errors.New("tests have failed")
	}
	return nil
}

// run runs a program to its end. The error has what it printed.
func run(program string, args ...string) error {
	process, err := testkit.Start(exec.Command(program, args...))
	if err != nil {
		return err
	}
	return process.Wait(context.Background())
}

// retry returns nil as soon as try does, and otherwise try's last error.
func retry(ctx context.Context, patience time.Duration, try func() error) error {
	deadline := time.Now().Add(patience)
	for {
		err := try()
		if err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(time.Second)
	}
}
