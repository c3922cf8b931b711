package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// savedAs writes a file and returns its path.
func savedAs(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFileStreams(t *testing.T) {
	for want, flags := range map[string]fileFlags{
		"load.2024": {Files: []string{savedAs(t, "load.2024.csv.gz", "a\n1\n")}},
		"stdin":     {Files: []string{"-"}},
		"k":         {Files: []string{"-"}, Key: []string{"k"}},
		"north":     {Files: []string{savedAs(t, "f.csv", "stream,a\nnorth,1\n")}},
		"all":       {Files: []string{savedAs(t, "f.csv", "stream,a\nnorth,1\n")}, Key: []string{"all"}, Ignore: []string{"stream"}},
	} {
		var log bytes.Buffer
		file, err := flags.read(t.Context(), streams{strings.NewReader("a\n1\n"), nil, &log}, learnerFlags{}, false)
		if err != nil {
			t.Fatal(err)
		}
		if record, err := file.Read(); record.Stream != want || errors.Join(err, file.Close()) != nil {
			t.Errorf("the stream is %q, %v; want %q", record.Stream, err, want)
		}
		if !strings.Contains(log.String(), `losses    "a"`) {
			t.Errorf("the columns were not named: %s", &log)
		}
	}
}

func TestFileFlagsReachTheReader(t *testing.T) {
	path := savedAs(t, "f.txt", "x\nwho:n:when:y:1:2:M\xe9t\xe9o\ns:7:01/02/2024:1.000:1.500:9:2.500\n")
	stdout, _ := replayed(t, "", path, "--format", "jsonl", "--stream", "who", "--round", "n", "--time", "when", "--actual", "y", "--experts", "1,Météo",
		"--ignore", "2", "--encoding", "cp1252", "--delimiter", ":", "--header", "2", "--decimal", "comma", "--dates", "mdy")
	for _, want := range []string{`"stream":"s"`, `"round":7`, `"time":"2024-01-02T`, `"Météo":`, `"forecast":2000,`, `"loss":1000000,`} {
		if !strings.Contains(stdout, want) {
			t.Errorf("%s lacks %s", stdout, want)
		}
	}
}

func TestFileErrors(t *testing.T) {
	for want, flags := range map[string]fileFlags{
		"name a file":         {},
		"no such file":        {Files: []string{filepath.Join(t.TempDir(), "absent.csv")}},
		"has no table":        {Files: []string{t.TempDir()}},
		"has a stream column": {Files: []string{savedAs(t, "f.csv", "stream,a\nn,1\n")}, Key: []string{"k"}},
		"--key must be":       {Files: []string{"-"}, Key: []string{strings.Repeat("k", 257)}},
	} {
		if _, err := flags.read(t.Context(), streams{stderr: io.Discard}, learnerFlags{}, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}

func TestAnInterruptEndsTheWaitForInput(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	stdin, feed := io.Pipe()
	defer func() { _ = feed.Close() }()
	time.AfterFunc(10*time.Millisecond, interrupt)
	if _, err := (fileFlags{Files: []string{"-"}}).read(ctx, streams{stdin, nil, io.Discard}, learnerFlags{}, false); !errors.Is(err, errInterrupted) {
		t.Errorf("the error is %v", err)
	}
}

func TestProgressShowsAndLeavesNothing(t *testing.T) {
	var screen bytes.Buffer
	p := progress{out: &screen}
	for range 1233 {
		p.row(false)
	}
	p.reach(0.501)
	p.due = time.Time{}
	p.row(false)
	if shown := screen.String(); !strings.Contains(shown, "1,234 rows") || !strings.Contains(shown, "50%") {
		t.Errorf("the bar is %q", shown)
	}
	p.hide()
	frames := strings.Split(strings.TrimRight(screen.String(), "\r"), "\r")
	if last := frames[len(frames)-1]; strings.TrimSpace(last) != "" || strings.Contains(screen.String(), "\n") {
		t.Errorf("the bar left %q", last)
	}
}
