// Kafka runs a throwaway Apache Kafka broker on loopback.
//
// With no arguments it serves on KAFKA_PORT (9092) until it is interrupted. Given
// a command, it runs that with SQUINT_TEST_BROKERS set to a broker on a free port.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	go whenOrphaned(stop)

	var err error
	if command := os.Args[1:]; len(command) > 0 {
		err = runBeside(ctx, command)
	} else {
		err = serve(ctx, cmp.Or(os.Getenv("KAFKA_PORT"), "9092"))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "kafka:", err)
		os.Exit(1)
	}
}

// whenOrphaned calls stop if make is killed without passing a signal on.
func whenOrphaned(stop func()) {
	for parent := os.Getppid(); os.Getppid() == parent; {
		time.Sleep(time.Second)
	}
	stop()
}

func serve(ctx context.Context, portText string) error {
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return fmt.Errorf("KAFKA_PORT is %q, which is not a port number", portText)
	}
	cluster, err := start(ctx, int(port))
	switch {
	case ctx.Err() != nil && err != nil:
		return nil
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("port %d is in use; choose another with KAFKA_PORT", port)
	case err != nil:
		return err
	}
	defer cluster.Stop()
	fmt.Printf("Apache Kafka is ready on %s. Ctrl-C stops it and deletes its data.\n", cluster.Addrs()[0])
	if err := cluster.Process(0).Wait(ctx); ctx.Err() == nil {
		return errors.Join(errors.New("the broker stopped"), err)
	}
	return nil
}

func runBeside(ctx context.Context, command []string) error {
	cluster, err := start(ctx, 0)
	if err != nil {
		return err
	}
	defer cluster.Stop()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "SQUINT_TEST_BROKERS="+cluster.Addrs()[0])
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	process, err := testkit.Start(cmd)
	if err != nil {
		return err
	}
	defer process.Kill()
	select {
	case <-cluster.Process(0).Done():
		return errors.Join(errors.New("the broker stopped"), cluster.Process(0).Wait(ctx))
	case <-process.Done():
	case <-ctx.Done():
	}
	return process.Wait(ctx)
}

func start(ctx context.Context, port int) (*apachekafka.Cluster, error) {
	fmt.Fprintln(os.Stderr, "Starting Apache Kafka. The first start fetches it from Maven Central.")
	// This broker is never restarted, so a short session would only get it fenced
	// on a busy machine.
	config := map[string]string{"broker.session.timeout.ms": "600000"}
	return apachekafka.Start(ctx, apachekafka.Options{Port: port, Config: config})
}
