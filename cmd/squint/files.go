package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/term"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/history"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/table"
)

// fileFlags are the flags of the commands that read a table.
type fileFlags struct {
	Files []string `arg:"" name:"file" optional:"" sep:"none" env:"-" help:"CSV, TSV, JSON, Arrow, Parquet or Excel files, or folders of them; - for standard input."`

	Key     []string `group:"Columns" placeholder:"STREAM" sep:"none" help:"The stream of a file that has no stream column."`
	Stream  []string `group:"Columns" placeholder:"COLUMN" help:"The columns that together name each row's stream."`
	Round   string   `group:"Columns" placeholder:"COLUMN" help:"The column that numbers the rounds, or dates them."`
	Time    string   `group:"Columns" placeholder:"COLUMN" help:"The column of dates or timestamps."`
	Actual  string   `group:"Columns" placeholder:"COLUMN" help:"The column of observed values. The experts' values are then forecasts."`
	Experts []string `group:"Columns" placeholder:"COLUMN" help:"The experts' columns (default: all others that hold numbers)."`
	Ignore  []string `group:"Columns" placeholder:"COLUMN" help:"Columns to leave out."`
	Model   string   `group:"Columns" placeholder:"COLUMN" help:"In a table with a row for each model, the column that names it."`
	Value   string   `group:"Columns" placeholder:"COLUMN" help:"In such a table, the column of the forecasts or losses."`

	Delay    *int   `group:"History" placeholder:"K" help:"K later rounds were forecast before a round's actual was known."`
	Horizon  string `group:"History" placeholder:"COLUMN" help:"The column that says how many rounds ahead a row's forecasts look."`
	Issued   string `group:"History" placeholder:"COLUMN" help:"The column that says when they were made."`
	Quantile string `group:"History" placeholder:"COLUMN" help:"The column of their quantile."`
	Actuals  string `group:"History" placeholder:"FILE" help:"A file or folder of actuals, joined on stream and on round or time."`

	Encoding  string `group:"Spelling" placeholder:"NAME" help:"The code page of text that is not Unicode, such as windows-1252."`
	Delimiter string `group:"Spelling" placeholder:"CHAR" help:"What separates the fields: a character, tab or space (default: detected)."`
	Header    string `group:"Spelling" placeholder:"LINE" help:"The line of the column names, or none (default: detected)."`
	Sheet     string `group:"Spelling" placeholder:"NAME" help:"The sheet of a workbook that has several."`
	Decimal   string `group:"Spelling" placeholder:"MARK" help:"The decimal mark, point or comma (default: detected)."`
	Dates     string `group:"Spelling" placeholder:"FORM" help:"The order of dates, dmy, mdy or ymd, or the unit of numeric times, excel, s, ms, us or ns (default: detected)."`
}

// A tableFile is an open table whose every record has a stream.
type tableFile struct {
	*history.Reader
	name     string
	progress progress
}

// read says on standard error which columns were taken as what. Without a
// stream column or --key, the stream is named after the file.
func (f fileFlags) read(ctx context.Context, out streams, learner learnerFlags) (*tableFile, error) {
	settings, err := learner.settings()
	if err = cmp.Or(err, f.check()); err != nil {
		return nil, err
	}
	t := &tableFile{progress: progress{out: out.stderr, hidden: !isTerminal(out.stderr)}}
	settings.Forecasts = true // the table tells, and losses are never guarded
	o := history.Options{Delay: f.Delay, OpenRounds: settings.OpenRounds, Options: table.Options{
		Key: len(f.keys()) > 0, Stream: f.Stream, Round: f.Round, Time: f.Time, Actual: f.Actual, Experts: f.Experts, Ignore: f.Ignore,
		Model: f.Model, Value: f.Value, Horizon: f.Horizon, Issued: f.Issued, Quantile: f.Quantile, Guarded: settings.Guarded(),
		Encoding: f.Encoding, Delimiter: f.Delimiter, Header: f.Header, Sheet: f.Sheet, Decimal: f.Decimal, Dates: f.Dates,
		Note: t.progress.say, Progress: t.progress.reach,
	}}
	find := func(paths ...string) ([]table.File, error) {
		if slices.Equal(paths, []string{"-"}) {
			return []table.File{table.Stream(stdinName, out.until(ctx).stdin)}, nil
		}
		return table.Find(paths, t.progress.say)
	}
	files, err := find(f.Files...)
	if err == nil && f.Actuals != "" {
		o.Actuals, err = find(f.Actuals)
	}
	if err != nil {
		return nil, err
	}
	o.Name, o.Default = f.names()
	if t.Reader, err = history.Open(ctx, files, o); err != nil {
		t.progress.hide()
		return nil, err
	}
	if t.name = o.Name; learner.OpenRounds != "" && settings.OpenRounds == 0 && t.OpenRounds() > 0 {
		return nil, errors.Join(fmt.Errorf("%s needs live streams: drop --open-rounds 0", t.name), t.Close())
	}
	return t, nil
}

// keys leaves out an empty --key, as an empty variable gives.
func (f fileFlags) keys() []string {
	return slices.DeleteFunc(slices.Clone(f.Key), func(key string) bool { return key == "" })
}

const stdinName = "standard input"

// paths returns the files and folders that are read.
func (f fileFlags) paths() []string {
	if f.Actuals == "" {
		return f.Files
	}
	return append(slices.Clip(f.Files), f.Actuals)
}

func (f fileFlags) check() error {
	switch {
	case len(f.paths()) == 0:
		return errors.New("name a file, or - for standard input")
	case slices.Contains(f.Files, "-") && (len(f.Files) > 1 || f.Actuals == "-"):
		return errors.New("standard input is a table by itself: name - once, or only files")
	case len(f.keys()) > 1:
		return errors.New("--key is given twice, and a table without a stream column is one stream: give it once")
	case len(f.keys()) == 1 && codec.CheckKey([]byte(f.keys()[0])) != nil:
		return fmt.Errorf("--key must be 1 to %d bytes of UTF-8", codec.MaxKeyBytes)
	case f.Delay != nil && (*f.Delay < 0 || *f.Delay >= history.MaxOpenRounds):
		return fmt.Errorf("--delay must be from 0 to %d", history.MaxOpenRounds-1)
	}
	return nil
}

// names returns the table's name for messages, and its stream if it has no such column.
func (f fileFlags) names() (name, stream string) {
	name, stream = stdinName, "stdin"
	if first := f.paths()[0]; first != "-" {
		name, stream = render.Text(first), table.Stem(first)
	}
	if len(f.Files) > 1 {
		name += " and " + render.Count(len(f.Files)-1, "other")
	}
	if len(f.keys()) > 0 {
		stream = f.keys()[0]
	}
	return name, stream
}

// reads reports whether a file is among the table's.
func (f fileFlags) reads(target os.FileInfo) bool {
	files, _ := table.Find(slices.DeleteFunc(slices.Clone(f.paths()), func(path string) bool { return path == "-" }), func(string) {})
	return slices.ContainsFunc(files, func(file table.File) bool {
		input, err := os.Stat(file.Path)
		return err == nil && os.SameFile(input, target)
	})
}

// Name is the table's name for messages.
func (t *tableFile) Name() string { return t.name }

func (t *tableFile) Read() (table.Record, error) {
	record, err := t.Reader.Read()
	if err != nil {
		t.progress.hide()
		return record, err
	}
	t.progress.row(t.Live())
	return record, nil
}

func (t *tableFile) Close() error {
	t.progress.hide()
	return t.Reader.Close()
}

// until returns streams whose standard input, if it can block, fails once ctx ends.
func (out streams) until(ctx context.Context) streams {
	if file, ok := out.stdin.(io.Seeker); ok && !isTerminal(file) {
		if _, err := file.Seek(0, io.SeekCurrent); err == nil {
			return out
		}
	}
	out.stdin = interruptible{ctx, out.stdin}
	return out
}

type interruptible struct {
	ctx context.Context
	in  io.Reader
}

var errInterrupted = errors.New("interrupted")

func (r interruptible) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, errInterrupted
	}
	// A read that is abandoned must not write to p later.
	buffer, done := make([]byte, min(len(p), 64<<10)), make(chan error, 1)
	go func() {
		n, err := r.in.Read(buffer)
		buffer = buffer[:n]
		done <- err
	}()
	select {
	case err := <-done:
		return copy(p, buffer), err
	case <-r.ctx.Done():
		return 0, errInterrupted
	}
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
