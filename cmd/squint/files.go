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
	"github.com/squintstream/squintstream/internal/files/history"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/squint"
)

// fileFlags are the flags of the commands that read a table.
type fileFlags struct {
	Files []string `arg:"" name:"file" optional:"" sep:"none" env:"-" help:"CSV, TSV, JSON, Arrow, Parquet or Excel files, or folders of them; - for standard input."`

	Key     []string `group:"Columns" placeholder:"STREAM" sep:"none" help:"The stream of a file that has no stream column."`
	Stream  []string `group:"Columns" placeholder:"COLUMN" help:"The columns that together name each row's stream."`
	Round   string   `group:"Columns" placeholder:"COLUMN" help:"The column that numbers the rounds, or dates them."`
	Time    string   `group:"Columns" placeholder:"COLUMN" help:"The column of dates or timestamps."`
	Actual  string   `group:"Columns" placeholder:"COLUMN" help:"The column of actuals. The models' values are then forecasts."`
	Experts []string `group:"Columns" placeholder:"COLUMN" help:"The models' columns (default: all others that hold numbers)."`
	Ignore  []string `group:"Columns" placeholder:"COLUMN" help:"Columns to leave out."`
	Where   []string `group:"Columns" placeholder:"COLUMN=VALUE" sep:"none" help:"Read only the rows that have this value or, with !=, another. It may be repeated."`
	Model   string   `group:"Columns" placeholder:"COLUMN" help:"In a table with a row for each model, the column that names it."`
	Value   string   `group:"Columns" placeholder:"COLUMN" help:"In such a table, the column of the forecasts or losses."`

	Delay       *int   `group:"History" placeholder:"K" help:"K later rounds were forecast before a round's actual was known."`
	Horizon     string `group:"History" placeholder:"COLUMN" help:"The column that says how many rounds ahead a row's forecasts look."`
	HorizonUnit string `group:"History" placeholder:"UNIT" help:"What a hub's horizons count if it has no target dates: day, week or month."`
	Issued      string `group:"History" placeholder:"COLUMN" help:"The column that says when they were made."`
	Quantile    string `group:"History" placeholder:"COLUMN" help:"The column of their quantile."`
	Actuals     string `group:"History" placeholder:"FILE" help:"A file or folder of actuals, joined on stream and on round or time."`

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
// stream column or --key, the stream is named after the file. Forecasts that are
// to be scored must have actuals.
func (f fileFlags) read(ctx context.Context, out streams, learner learnerFlags, scored bool) (*tableFile, error) {
	settings, err := learner.settings()
	if err = cmp.Or(err, f.check()); err != nil {
		return nil, err
	}
	if len(f.Key) > 1 {
		warnOfRepeat(out, "key")
	}
	t := &tableFile{progress: progress{out: out.stderr, hidden: !isTerminal(out.stderr)}}
	settings.Forecasts = true // the table tells, and losses are never guarded
	o := history.Options{Delay: f.Delay, OpenRounds: settings.OpenRounds, Scored: scored, Options: table.Options{
		Rolling: settings.Algorithm == squint.Rolling, HorizonUnit: f.HorizonUnit,
		Key: f.key() != "", Stream: f.Stream, Round: f.Round, Time: f.Time, Actual: f.Actual, Experts: f.Experts, Ignore: f.Ignore,
		Model: f.Model, Value: f.Value, Horizon: f.Horizon, Issued: f.Issued, Quantile: f.Quantile, Guarded: settings.Guarded(),
		Encoding: f.Encoding, Delimiter: f.Delimiter, Header: f.Header, Sheet: f.Sheet, Decimal: f.Decimal, Dates: f.Dates,
		Note: t.progress.say, Progress: t.progress.reach,
	}}
	for _, text := range f.Where {
		condition, err := table.ParseCondition(text)
		if err != nil {
			return nil, err
		}
		o.Where = append(o.Where, condition)
	}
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
	if t.name = o.Name; learner.OpenRounds != "" && settings.OpenRounds == 0 && t.OpenRounds() > 0 && !t.Rolling() {
		return nil, errors.Join(fmt.Errorf("%s needs live streams: drop --open-rounds 0", t.name), t.Close())
	}
	return t, nil
}

// key returns the stream of a table that has no such column, or "". A table is
// one stream, so the last --key counts.
func (f fileFlags) key() string {
	if len(f.Key) == 0 {
		return ""
	}
	return f.Key[len(f.Key)-1]
}

// keys returns the streams to delete, for which --key is a list. It leaves out
// an empty one, as an empty variable gives.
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
	case f.key() != "" && codec.CheckKey([]byte(f.key())) != nil:
		return fmt.Errorf("--key must be 1 to %d bytes of UTF-8", codec.MaxKeyBytes)
	case f.HorizonUnit != "" && !slices.Contains(table.HorizonUnits, f.HorizonUnit):
		return errors.New("--horizon-unit must be day, week or month")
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
	return name, cmp.Or(f.key(), stream)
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
	t.progress.row(t.Piped())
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
