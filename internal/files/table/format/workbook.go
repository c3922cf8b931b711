package format

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
)

// A workbook is what the parts of an Excel file say about all its sheets.
//
// It is read here and not by excelize, whose streaming reader gives each cell as
// text, either raw or formatted: a number in full, or its being a date, but not both.
type workbook struct {
	archive  *zip.Reader
	sheets   []sheetPart
	from1904 bool
	// stale says that the writer has left the formulas for Excel to calculate.
	stale  bool
	texts  []string     // that cells share
	styles []numberKind // by a cell's style
}

type sheetPart struct {
	name, path string
	hidden     bool
}

// A numberKind is what a format shows a number as.
type numberKind uint8

const (
	asAmount numberKind = iota
	asDate
	asDuration
)

// maxPartBytes bounds the parts that are held in memory.
const maxPartBytes = 256 << 20

var errNoWorkbook = errors.New("the file is a zip archive and not an Excel workbook: unpack it and name its files, or save the table as .xlsx or CSV")

// ErrSheets says that a workbook could be several tables.
var ErrSheets = errors.New("the workbook has several sheets of numbers")

func damagedWorkbook(err error) error {
	return fmt.Errorf("the workbook or zip archive is damaged or cut short (%.200q)", err.Error())
}

func openWorkbook(r *io.SectionReader) (*workbook, error) {
	archive, err := zip.NewReader(r, r.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // nothing is unpacked
		return nil, damagedWorkbook(err)
	}
	w := &workbook{archive: archive}
	if w.part("xl/workbook.xml") == nil {
		return nil, errNoWorkbook
	}
	if err := errors.Join(w.readSheets(), w.readTexts(), w.readStyles()); err != nil {
		return nil, damagedWorkbook(err)
	}
	return w, nil
}

func (w *workbook) part(name string) *zip.File {
	if i := slices.IndexFunc(w.archive.File, func(f *zip.File) bool { return strings.EqualFold(f.Name, name) }); i >= 0 {
		return w.archive.File[i]
	}
	return nil
}

// decode reads a part into v, if the workbook has it.
func (w *workbook) decode(name string, v any) error {
	part := w.part(name)
	if part == nil {
		return nil
	}
	if part.UncompressedSize64 > maxPartBytes {
		return fmt.Errorf("its part %s is over %d MiB; save the sheet as CSV", name, maxPartBytes>>20)
	}
	in, err := part.Open()
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }() // it was only read
	if err := xml.NewDecoder(in).Decode(v); err != nil {
		return unexpectedEOF(err)
	}
	_, err = io.Copy(io.Discard, in) // the checksum comes last
	return err
}

func (w *workbook) readSheets() error {
	var book struct {
		Properties struct {
			Date1904 bool `xml:"date1904,attr"`
		} `xml:"workbookPr"`
		Calculation struct {
			OnLoad bool `xml:"fullCalcOnLoad,attr"`
		} `xml:"calcPr"`
		Sheets []struct {
			Name  string `xml:"name,attr"`
			ID    string `xml:"id,attr"`
			State string `xml:"state,attr"`
		} `xml:"sheets>sheet"`
	}
	var links struct {
		All []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
	}
	err := errors.Join(w.decode("xl/workbook.xml", &book), w.decode("xl/_rels/workbook.xml.rels", &links))
	paths := map[string]string{}
	for _, link := range links.All {
		if paths[link.ID] = path.Join("xl", link.Target); path.IsAbs(link.Target) {
			paths[link.ID] = link.Target[1:]
		}
	}
	for _, s := range book.Sheets {
		w.sheets = append(w.sheets, sheetPart{name: s.Name, path: paths[s.ID], hidden: s.State != "" && s.State != "visible"})
	}
	w.from1904, w.stale = book.Properties.Date1904, book.Calculation.OnLoad
	return err
}

// richText is a string that may be in runs. Its phonetic guide is left out.
type richText struct {
	Plain string   `xml:"t"`
	Runs  []string `xml:"r>t"`
}

func (t richText) String() string { return t.Plain + strings.Join(t.Runs, "") }

func (w *workbook) readTexts() error {
	var shared struct {
		Items []richText `xml:"si"`
	}
	err := w.decode("xl/sharedStrings.xml", &shared)
	for _, item := range shared.Items {
		w.texts = append(w.texts, item.String())
	}
	return err
}

type numberFormat struct {
	ID   int    `xml:"numFmtId,attr"`
	Code string `xml:"formatCode,attr"`
}

func (w *workbook) readStyles() error {
	var styles struct {
		Formats []numberFormat `xml:"numFmts>numFmt"`
		Cells   []numberFormat `xml:"cellXfs>xf"`
	}
	err := w.decode("xl/styles.xml", &styles)
	custom := map[int]numberKind{}
	for _, f := range styles.Formats {
		custom[f.ID] = kindOfFormat(f.Code)
	}
	for _, style := range styles.Cells {
		kind, ok := custom[style.ID]
		// The other formats are built in, those from 27 to 58 for East Asia.
		switch id := style.ID; {
		case ok:
		case id >= 18 && id <= 21, id >= 45 && id <= 47, id == 32, id == 33:
			kind = asDuration
		case id >= 14 && id <= 22, id >= 27 && id <= 36, id >= 50 && id <= 58:
			kind = asDate
		}
		w.styles = append(w.styles, kind)
	}
	return err
}

// literals are the parts of a format that are not placeholders: text, padding, colours and locales.
var literals = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]hms][^\]]*\]|\[magenta\]|general`)

func kindOfFormat(code string) numberKind {
	switch code = literals.ReplaceAllString(strings.ToLower(code), ""); {
	case strings.ContainsAny(code, "0#") && !strings.Contains(code, "s.0"):
		return asAmount
	case strings.ContainsAny(code, "yd"), strings.Contains(code, "mmm"):
		return asDate
	case strings.ContainsAny(code, "hms"):
		return asDuration
	}
	return asAmount
}

// choose returns the sheet with a name, or else the only one that has numbers.
func (w *workbook) choose(name string) (*sheet, error) {
	var names []string
	var found []*sheet
	for _, part := range w.sheets {
		if name != "" && !strings.EqualFold(part.name, name) {
			names = append(names, part.name)
			continue
		} else if name == "" && part.hidden {
			continue
		}
		s, err := w.measure(part)
		if err != nil {
			return nil, err
		}
		if name != "" || s.hasNumbers {
			found, names = append(found, s), append(names, part.name)
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case name != "":
		return nil, fmt.Errorf("--sheet %q names no sheet; the sheets are %.64q", name, names)
	case len(found) == 0:
		return nil, errors.New("no sheet of the workbook has a number")
	}
	return nil, fmt.Errorf("%w, %.64q: name one with --sheet", ErrSheets, names)
}
