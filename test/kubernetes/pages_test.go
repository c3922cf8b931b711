package kubernetes

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// The pages whose commands the tests run on a cluster.
const (
	deployPage  = "docs/deploy.md"
	chartReadme = "helm/squintstream/README.md"
)

var (
	clusterCommand = regexp.MustCompile(`\b(kubectl|helm) +[a-z-]`)
	inlineCode     = regexp.MustCompile("`[^`]+`")
)

// A page has the kubectl and helm commands of a Markdown file.
type page struct {
	blocks []block  // The fenced blocks that have any.
	inline []string // Those in its sentences and tables.
}

type block struct{ heading, script string }

func readPage(t *testing.T, name string) page {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testkit.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return parsePage(string(text))
}

func parsePage(text string) (p page) {
	var heading string
	for i, part := range strings.Split(text, "```") {
		if fenced := i%2 == 1; fenced {
			_, script, _ := strings.Cut(part, "\n")
			if clusterCommand.MatchString(script) {
				p.blocks = append(p.blocks, block{heading, script})
			}
			continue
		}
		for line := range strings.Lines(part) {
			if strings.HasPrefix(line, "#") {
				heading = strings.Trim(line, "# \n")
			}
		}
		for _, code := range inlineCode.FindAllString(part, -1) {
			if clusterCommand.MatchString(code) {
				p.inline = append(p.inline, strings.Trim(code, "`"))
			}
		}
	}
	return p
}

func TestCommandsAreFoundInBlocksAndInSentences(t *testing.T) {
	p := parsePage("## A\nRun `helm test x` on `helm/x`.\n```sh\n# B\nls | kubectl -n x apply\n```\n```sh\nls helm/x\n```\n")
	if !slices.Equal(p.inline, []string{"helm test x"}) || !slices.Equal(p.blocks, []block{{"A", "# B\nls | kubectl -n x apply\n"}}) {
		t.Errorf("found %q", p)
	}
}

// This needs no cluster, and so runs with every change to the docs.
func TestEveryCommandStandsWhereATestRunsIt(t *testing.T) {
	names := []string{chartReadme}
	for _, pattern := range []string{"*.md", "docs/*.md", "python/*.md"} {
		files, _ := filepath.Glob(filepath.Join(testkit.Root(), pattern))
		for _, file := range files {
			names = append(names, strings.TrimPrefix(file, testkit.Root()+"/"))
		}
	}
	if !slices.Contains(names, deployPage) {
		t.Fatalf("%s is not among the pages %q", deployPage, names)
	}
	for _, name := range names {
		p := readPage(t, name)
		for _, command := range p.inline {
			t.Errorf("%s has `%s` in its text; link to a section of %s that has it in a block", name, command, deployPage)
		}
		if name == deployPage || name == chartReadme {
			continue
		}
		for _, b := range p.blocks {
			t.Errorf("%s has these commands; move them to %s, and link to them:\n%s", name, deployPage, b.script)
		}
	}
}
