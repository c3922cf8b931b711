package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/squintstream/squintstream/internal/demo"
)

type demoCmd struct {
	Save string `placeholder:"FILE.csv" help:"Write the simulated feed to this file, or - for standard output, and exit."`
}

func (c demoCmd) Run(ctx context.Context, out streams) error {
	if c.Save != "" {
		if err := c.save(out); err != nil {
			return fmt.Errorf("--save: %w", err)
		}
		return nil
	}
	// A closed terminal or pipe must not end the process before it has cleaned up.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	err := demo.Run(ctx, demo.Options{
		Out:      out.stdout,
		Logger:   slog.New(slog.NewTextHandler(out.stderr, &slog.HandlerOptions{Level: slog.LevelError})),
		Duration: 8 * time.Second,
		Animate:  holdsAnimation(out.stdout),
		Colour:   os.Getenv("NO_COLOR") == "",
	})
	if ctx.Err() != nil || errors.Is(err, syscall.EPIPE) {
		return nil
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out.stdout, `Next, chart this feed, or replay a file of your own forecasts:
  %[1]s demo --save simulated.csv
  %[1]s replay simulated.csv %[2]s --report report.html
`, invocation(), demo.ReplayFlags)
	return err
}

func (c demoCmd) save(out streams) error {
	if c.Save == "-" {
		return demo.WriteFeed(out.stdout)
	}
	var feed bytes.Buffer
	if err := demo.WriteFeed(&feed); err != nil {
		return err
	}
	if err := os.WriteFile(c.Save, feed.Bytes(), 0o666); err != nil {
		return err
	}
	_, _ = fmt.Fprintln(out.stderr, "Wrote the simulated feed to", c.Save)
	return nil
}

func holdsAnimation(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return false
	}
	columns, lines, err := term.GetSize(int(file.Fd()))
	return err == nil && columns >= demo.Columns && lines >= demo.Lines
}

// invocation is what the user types to run this program.
func invocation() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/squint"
	}
	return os.Args[0]
}
