// Squint learns how much to trust each forecasting model of each stream.
// Run `squint --help` for its commands.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/squintstream/squintstream/internal/render"
)

// version is set by release builds, with -ldflags "-X main.version=...".
var version string

type cli struct {
	Version kong.VersionFlag `env:"-" help:"Print the version and exit."`

	Demo   demoCmd   `cmd:"" help:"Watch the operator learn from a simulated feed. Needs no broker."`
	Run    runCmd    `cmd:"" help:"Run the operator: forecasts or losses in, blends and weights out, exactly once."`
	Send   sendCmd   `cmd:"" help:"Send a table file to the input topic."`
	Tail   tailCmd   `cmd:"" help:"Print committed weights, blends or dead letters."`
	Replay replayCmd `cmd:"" help:"Learn from a table file, with no broker."`
	State  stateCmd  `cmd:"" help:"Inspect, change, export and import committed state."`
	Check  checkCmd  `cmd:"" help:"Check that topics fit the state, or that every partition is running."`
}

// streams are a command's standard streams. Only results go to stdout.
type streams struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, os.Args[1:], streams{os.Stdin, os.Stdout, os.Stderr}))
}

// execute runs one command line and returns its exit code.
func execute(ctx context.Context, args []string, out streams) int {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	answered := false // by --help or --version
	parser := kong.Must(&cli{},
		kong.Name("squint"),
		kong.Description("Learns how much to trust each forecasting model of each stream."),
		kong.DefaultEnvars("SQUINT"),
		kong.WithHyphenPrefixedParameters(true),
		kong.Vars{"version": "squint " + buildVersion()},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.Writers(out.stdout, out.stderr),
		kong.Exit(func(int) { answered = true }),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(out),
	)
	command, err := parser.Parse(args)
	if answered {
		return 0
	}
	if err != nil {
		complain(out, fmt.Errorf("%w (see --help)", err))
		return exitUsage
	}
	warnOfRepeats(out, command)
	if err := command.Run(); err != nil {
		complain(out, err)
		return exitFailure
	}
	return 0
}

// warnOfRepeats names each flag that comes more than once and is no list. That
// is no error, since scripts override a shared flag by giving it again.
func warnOfRepeats(out streams, command *kong.Context) {
	times := map[*kong.Flag]int{}
	for _, step := range command.Path {
		typed := step.Flag != nil && !step.Resolved
		if !typed || step.Flag.IsCumulative() {
			continue
		}
		times[step.Flag]++
		if times[step.Flag] == 2 {
			warnOfRepeat(out, step.Flag.Name)
		}
	}
}

// warnOfRepeat leaves out the flag's values, which may be secrets.
func warnOfRepeat(out streams, flag string) {
	_, _ = fmt.Fprintf(out.stderr, "squint: warning: --%s is given more than once, and the last one counts\n", flag)
}

// complain prints err as one line, even if it joins several errors.
func complain(out streams, err error) {
	_, _ = fmt.Fprintln(out.stderr, "squint:", render.Text(strings.ReplaceAll(err.Error(), "\n", "; ")))
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	return "devel"
}
