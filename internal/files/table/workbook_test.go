package table

import (
	"archive/zip"
	"bytes"
	"fmt"
	"strings"
	"testing"
)

// Of a cell's styles, 1 is a built-in date, 2 a custom one, 3 a duration and 4 an amount with a unit.
const workbookStyles = `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[$-409]dd\.mm\.yyyy hh:mm"/><numFmt numFmtId="165" formatCode="[h]:mm"/>` +
	`<numFmt numFmtId="166" formatCode="[Red]0.0 &quot;days&quot;"/></numFmts>` +
	`<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/><xf numFmtId="165"/><xf numFmtId="166"/></cellXfs></styleSheet>`

// workbookOf has sheets named s1, s2 and so on. Its shared text 0 is "Météo".
func workbookOf(t testing.TB, properties string, sheets ...string) string {
	parts := map[string]string{
		"xl/styles.xml":        workbookStyles,
		"xl/sharedStrings.xml": `<sst><si><r><t>Mé</t></r><r><t>téo</t></r><rPh><t>x</t></rPh></si></sst>`,
	}
	var list, links string
	for i, sheet := range sheets {
		list += fmt.Sprintf(`<sheet name="s%d" r:id="r%[1]d"/>`, i+1)
		links += fmt.Sprintf(`<Relationship Id="r%d" Target="worksheets/%[1]d.xml"/>`, i+1)
		parts[fmt.Sprintf("xl/worksheets/%d.xml", i+1)] = "<worksheet>" + sheet + "</worksheet>"
	}
	parts["xl/workbook.xml"] = `<workbook xmlns:r="r"><workbookPr ` + properties + `/><sheets>` + list + `</sheets></workbook>`
	parts["xl/_rels/workbook.xml.rels"] = "<Relationships>" + links + "</Relationships>"
	return zipped(t, parts)
}

func zipped(t testing.TB, parts map[string]string) string {
	var b bytes.Buffer
	archive := zip.NewWriter(&b)
	for name, content := range parts {
		w, err := archive.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Store})
		must(t, err)
		_, err = w.Write([]byte(content))
		must(t, err)
	}
	must(t, archive.Close())
	return b.String()
}

// sheetOf takes rows of cells between bars: 'text, a number, number@style, or XML.
func sheetOf(rows ...string) string {
	xml := "<sheetData>"
	for i, row := range rows {
		if row == "" {
			continue
		}
		xml += fmt.Sprintf(`<row r="%d">`, i+1)
		for cell := range strings.SplitSeq(row, "|") {
			switch number, style, _ := strings.Cut(cell, "@"); {
			case strings.HasPrefix(cell, "<"):
				xml += cell
			case strings.HasPrefix(cell, "'"):
				xml += `<c t="inlineStr"><is><t>` + cell[1:] + `</t></is></c>`
			default:
				xml += `<c s="0` + style + `"><v>` + number + `</v></c>`
			}
		}
		xml += "</row>"
	}
	return xml + "</sheetData>"
}

var typicalSheet = sheetOf("|'Load", "", `|'stream|'time|'actual|<c t="s"><v>0</v></c>|'lead|'ok`,
	`|7.0|45293@1|1.234|<c><f>1+1</f><v>2</v></c>|1.5@3|<c t="b"><v>1</v></c>`, `||45293.75@2|0.1234567@4|<c t="e"><v>#N/A</v></c>`, "|'Total||1.36") +
	`<mergeCells><mergeCell ref="B4:B5"/><mergeCell ref="B1:G1"/></mergeCells>`

func TestWorkbooks(t *testing.T) {
	book := func(rows ...string) string { return workbookOf(t, "", sheetOf(rows...)) }
	two := workbookOf(t, "", sheetOf("'a", "1"), sheetOf(), sheetOf("'Read me"), sheetOf("'b", "2"))
	checkAll(t, []fileCase{
		{name: "typical", file: workbookOf(t, "", typicalSheet), told: `sheet "s1", header in row 3`,
			want: want("7 2024-01-02 y=1.234 Météo=2", "7 2024-01-02T18:00:00Z y=0.1234567")},
		{name: "dates from 1904", file: workbookOf(t, `date1904="1"`, sheetOf("'day|'a", "43831@1|1")), want: want("2024-01-02 a=1")},
		{name: "text does not change how numbers are read", file: book("'a|'b", "1.234|'0,5"), want: want("a=1.234 b=0.5")},
		{name: "nor does a flag", file: book("'a|'b", "1.234|'1.234"), options: Options{Decimal: "comma"}, want: want("a=1.234 b=1234")},
		{name: "a formula without its value", file: book("'a|'b", "1|<c><f>A2</f></c>"), err: `row 2, column "b": "#UNCALCULATED!" is not a number`},
		{name: "rows keep their numbers", file: book("'a|'note", "1|'two\nlines", "", "", "'oops|'x", "2|'y"), want: want("a=1"), err: `row 5, column "a": "oops"`},
		{name: "several sheets", file: two, err: `sheets of numbers, ["s1" "s4"]: name one with --sheet`},
		{name: "one of them", file: two, options: Options{Sheet: "S4"}, want: want("b=2")},
		{name: "none of them", file: two, options: Options{Sheet: "x"}, err: `names no sheet; the sheets are ["s1" "s2" "s3" "s4"]`},
		{name: "an empty one", file: two, options: Options{Sheet: "s2"}, err: "empty"},
		{name: "no workbook", file: "a\n1\n", options: Options{Sheet: "s1"}, err: "--sheet is for Excel"},
		{name: "a changed value", file: strings.Replace(book("'a", "0.125"), "0.125", "0.875", 1), err: "checksum"},
		{name: "another archive", file: zipped(t, map[string]string{"t.csv": "a\n1\n"}), err: "zip archive and not an Excel workbook"},
	})
}

// FuzzWorkbook changes the XML, since a change to the archive only breaks its checksum.
func FuzzWorkbook(f *testing.F) {
	f.Add(`date1904="1"`, typicalSheet)
	f.Fuzz(func(t *testing.T, properties, sheet string) {
		checkRobust(t, []byte(workbookOf(t, properties, sheet)), Options{})
	})
}
