package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/render"
)

// Every file on disk has these columns too, for a flag to name.
const (
	fileColumn   = "_file"
	folderColumn = "_folder"
)

// A File is one part of a table.
type File struct {
	Name string // for messages
	Path string // "" unless it is on disk

	stream io.Reader // if it is not
	path   []pathColumn
}

// A pathColumn has one value for a whole file, which its path gives.
type pathColumn struct{ name, value string }

// Stream is a file that is open already, such as standard input. It is never closed.
func Stream(name string, in io.Reader) File {
	if whole := format.Section(in); whole != nil {
		in = whole
	}
	return File{Name: name, stream: in}
}

// again reports whether the file can be read twice.
func (f File) again() bool {
	if _, whole := f.stream.(*io.SectionReader); f.stream != nil {
		return whole
	}
	info, err := os.Stat(f.Path)
	return err == nil && info.Mode().IsRegular()
}

func (f File) open() (io.Reader, io.Closer, error) {
	switch in := f.stream.(type) {
	case nil:
		file, err := os.Open(f.Path)
		return file, file, err
	case *io.SectionReader:
		return io.NewSectionReader(in, 0, in.Size()), io.NopCloser(nil), nil
	}
	return f.stream, io.NopCloser(nil), nil
}

// Find returns the files at these paths and, in the order of their names, those
// in the folders among them. It tells note of any that it passes over.
func Find(paths []string, note func(string)) ([]File, error) {
	var files []File
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		found := []string{path}
		if info.IsDir() {
			if found, err = tablesIn(path, note); err != nil {
				return nil, err
			}
		}
		for _, one := range found {
			files = append(files, File{Name: render.Text(one), Path: one, path: pathColumns(one, info.IsDir() || len(paths) > 1)})
		}
	}
	seen := map[string]bool{}
	for _, f := range files {
		whole, _ := filepath.Abs(f.Path)
		if resolved, err := filepath.EvalSymlinks(whole); err == nil {
			whole = resolved
		}
		if seen[whole] {
			return nil, fmt.Errorf("%s is named twice, and its rows would count twice: name it once", f.Name)
		}
		seen[whole] = true
	}
	return files, nil
}

// tableName matches the files of a folder that are read. Hadoop's parts have no extension.
var tableName = regexp.MustCompile(`(?i)(\.(csv|tsv|txt|jsonl?|ndjson|arrows?|feather|ipc|parquet|pq|xls[xm])|^[^.]*\d)(\.gz|\.zst)?$`)

func tablesIn(folder string, note func(string)) (paths []string, err error) {
	var others []string
	err = fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		path := filepath.Join(folder, name)
		info, err := os.Stat(path)
		switch base := entry.Name(); {
		case base == "_delta_log":
			return errors.New("it is a Delta table, whose folder keeps rows that were deleted: export it as Parquet")
		case strings.IndexByte("._~", base[0]) >= 0 && !strings.Contains(base, "="): // _SUCCESS, checksums and Excel's locks
			if entry.IsDir() {
				return fs.SkipDir
			}
		case err != nil || entry.IsDir():
			return err
		case !info.Mode().IsRegular() || !tableName.MatchString(base):
			others = append(others, name)
		case info.Size() > 0:
			paths = append(paths, path)
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", folder, err)
	case len(paths) == 0:
		return nil, fmt.Errorf("the folder %s has no table, such as a .csv or .parquet file", folder)
	case len(others) > 0:
		note(fmt.Sprintf("%s: passed over %s not named like a table, such as %.64q", render.Text(folder), render.Count(len(others), "file"), others[0]))
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Compare(padded(a), padded(b)) })
	return paths, nil
}

var number = regexp.MustCompile(`\d+`)

// padded sorts part-2 before part-10.
func padded(name string) string {
	return number.ReplaceAllStringFunc(name, func(n string) string { return strings.Repeat("0", max(0, 20-len(n))) + n })
}

// pathColumns include Hive's key=value folders if the file is one of several.
func pathColumns(path string, hive bool) []pathColumn {
	whole, _ := filepath.Abs(path)
	found := []pathColumn{{fileColumn, Stem(path)}, {folderColumn, filepath.Base(filepath.Dir(whole))}}
	for folder := range strings.SplitSeq(filepath.ToSlash(filepath.Dir(path)), "/") {
		name, value, ok := strings.Cut(folder, "=")
		if !hive || !ok || name == "" {
			continue
		}
		if plain, err := url.PathUnescape(value); value == "__HIVE_DEFAULT_PARTITION__" {
			value = ""
		} else if err == nil {
			value = plain
		}
		found = append(found, pathColumn{name, value})
	}
	return found
}

// Stem is the name of a file or folder without its extensions.
func Stem(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		path = whole
	}
	name := strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), ".gz"), ".zst")
	return strings.ToValidUTF8(cmp.Or(strings.TrimSuffix(name, filepath.Ext(name)), name), "?")
}
