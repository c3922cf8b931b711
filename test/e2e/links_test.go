package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestEveryReferenceToTheManualLeadsSomewhere(t *testing.T) {
	for _, broken := range brokenReferences(t, os.DirFS(testkit.Root())) {
		t.Error(broken)
	}
}

func TestBrokenReferencesAreFound(t *testing.T) {
	file := func(lines ...string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(strings.Join(lines, "\n"))}
	}
	checkout := fstest.MapFS{
		"README.md": file("[a](docs/a.md#the-token-and-tls) [b](docs/b.md) [web](https://example.com/b.md)"),
		"docs/a.md": file(
			"## The `token`, and TLS",
			"```sh", "# comment [code](nowhere.md)", "```",
			"[up](../README.md) [here](#the-token-and-tls) [a link that", "wraps](#comment)",
		),
		"main.go": file(`const remedy = "see docs/a.md, docs/a.md#tls and docs/c.md."`),
	}
	want := []string{
		"README.md: there is no docs/b.md",
		"docs/a.md: docs/a.md has no heading #comment",
		"main.go: docs/a.md has no heading #tls",
		"main.go: there is no docs/c.md",
	}
	if diff := cmp.Diff(want, brokenReferences(t, checkout)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)

	// A relativeLink has no colon, and so no scheme. A mention is how code and the chart
	// name a page. Both capture the file and then the anchor.
	relativeLink = regexp.MustCompile(`\]\(([^():#\s]*)(?:#([^()\s]+))?\)`)
	mention      = regexp.MustCompile(`(docs/[\w-]+\.(?:md|yaml))(?:#([\w-]+))?`)
)

// brokenReferences describes each link or mention whose file or heading is missing.
func brokenReferences(t *testing.T, checkout fs.FS) (broken []string) {
	check := func(from, file, anchor string) {
		if _, err := fs.Stat(checkout, file); err != nil {
			broken = append(broken, fmt.Sprintf("%s: there is no %s", from, file))
		} else if anchor != "" && !slices.Contains(anchors(readFile(t, checkout, file)), anchor) {
			broken = append(broken, fmt.Sprintf("%s: %s has no heading #%s", from, file, anchor))
		}
	}
	for _, source := range sources(t, checkout) {
		text := readFile(t, checkout, source)
		for _, match := range mention.FindAllStringSubmatch(withoutLinks(source, text), -1) {
			check(source, match[1], match[2])
		}
		if path.Ext(source) != ".md" {
			continue
		}
		for _, match := range relativeLink.FindAllStringSubmatch(prose(text), -1) {
			file := source
			if match[1] != "" {
				file = path.Join(path.Dir(source), match[1])
			}
			check(source, file, match[2])
		}
	}
	return broken
}

// withoutLinks keeps a page's links from being reported a second time, as mentions.
func withoutLinks(source, text string) string {
	if path.Ext(source) != ".md" {
		return text
	}
	return relativeLink.ReplaceAllString(text, "")
}

// sources lists the pages, the code and the chart. It leaves out what is built or
// installed, and this file, whose references are broken on purpose.
func sources(t *testing.T, checkout fs.FS) (files []string) {
	kinds := []string{"", ".md", ".go", ".py", ".sh", ".yaml", ".json", ".tpl", ".txt"}
	notOurs := []string{"dist", "node_modules", "target", "testdata", "squint-state"}
	err := fs.WalkDir(checkout, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || file == "." {
			return err
		}
		hidden := strings.HasPrefix(entry.Name(), ".")
		if entry.IsDir() && (hidden || slices.Contains(notOurs, entry.Name())) {
			return fs.SkipDir
		}
		leftOut := file == "squint" || file == "test/e2e/links_test.go"
		if entry.Type().IsRegular() && !leftOut && slices.Contains(kinds, path.Ext(file)) {
			files = append(files, file)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// anchors returns those that GitHub makes of a page's headings.
func anchors(page string) (all []string) {
	for _, match := range heading.FindAllStringSubmatch(prose(page), -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(match[1]), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

// prose drops a page's blocks of code, in which a comment would pass for a heading.
func prose(page string) string { return fencedBlock.ReplaceAllString(page, "") }

func readFile(t *testing.T, checkout fs.FS, file string) string {
	t.Helper()
	text, err := fs.ReadFile(checkout, file)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
