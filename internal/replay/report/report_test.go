package report

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"html"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/replay"
)

// What needs a browser is tested in test/report.

type records []table.Record

func (r *records) Name() string     { return "/home/private/losses.csv" }
func (r *records) Forecasts() bool  { return false }
func (r *records) ByStream() bool   { return false }
func (r *records) Where(int) string { return "a line" }
func (r *records) Read() (record table.Record, err error) {
	if len(*r) == 0 {
		return record, io.EOF
	}
	record, *r = (*r)[0], (*r)[1:]
	return record, nil
}

func (r *records) add(stream string, experts []string, losses ...float64) {
	*r = append(*r, table.Record{Stream: stream, Row: codec.Row{Experts: experts, Values: losses}})
}

type drawn struct {
	Rounds           []string
	Mixture, Average []float64
	Experts          []struct {
		Name         string
		Colour       int
		Weight, Loss []*float64
	}
}

func pageOf(t *testing.T, file records) (page string, charts []drawn) {
	t.Helper()
	result, err := replay.Run(t.Context(), &file, replay.Options{History: true})
	if err != nil {
		t.Fatal(err)
	}
	text, err := Page(result)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(regexp.MustCompile(`application/json">(.*?)</script>`).FindSubmatch(text)[1], &charts); err != nil {
		t.Fatal(err)
	}
	return string(text), charts
}

func TestChartsHoldLossesLessTheMixtures(t *testing.T) {
	var file records
	file.add("s", []string{"a", "late"}, 0.5, math.NaN())
	file.add("s", []string{"a", "late"}, 0.25, 0.25)
	file.add("t", []string{"late", "a"}, 1, 0)
	file.add("idle", []string{"a"}, math.NaN())
	_, charts := pageOf(t, file)
	s, other := charts[0], charts[1]
	for _, c := range [][2]any{
		{s.Rounds, []string{"1", "2"}},
		{s.Mixture, []float64{0.5, 0.75}},
		{s.Experts[1].Weight, []*float64{nil, new(0.5)}},
		{other.Experts[0].Name, "a"}, // in the same place and colour as in s
		{other.Experts[0].Colour, s.Experts[0].Colour},
		{other.Experts[0].Loss, []*float64{new(-0.5)}},
		{other.Experts[1].Loss, []*float64{new(0.5)}},
		{charts[2].Rounds, []string{}},
	} {
		if diff := cmp.Diff(c[1], c[0]); diff != "" {
			t.Error(diff)
		}
	}
}

func TestXAxis(t *testing.T) {
	day := func(n int64) time.Time { return time.Unix(86400*n, 0) }
	for _, c := range []struct {
		last replay.Sample
		axis string
		x    []float64
	}{
		{replay.Sample{Round: 9, Time: day(2)}, "Time", []float64{86400, 172800}},
		{replay.Sample{Round: 9, Time: day(0)}, "Round", []float64{5, 9}},
		{replay.Sample{Round: 9, Time: day(1)}, "Round", []float64{5, 9}},
		{replay.Sample{Round: 9}, "Round", []float64{5, 9}},
		{replay.Sample{Round: 4, Played: 2}, "Rounds played", []float64{1, 2}},
		{replay.Sample{Round: math.MaxInt64, Played: 2}, "Rounds played", []float64{1, 2}},
	} {
		if axis, x := xAxis([]replay.Sample{{Round: 5, Played: 1, Time: day(1)}, c.last}); axis != c.axis || !cmp.Equal(x, c.x) {
			t.Errorf("%+v: got %s %v, want %s %v", c.last, axis, x, c.axis, c.x)
		}
	}
}

func TestPageRunsOnlyItsOwnScript(t *testing.T) {
	const hostile = `</script><script>alert(1)</script><img src=x>`
	var file records
	file.add(hostile, []string{hostile}, 0.5)
	page, charts := pageOf(t, file)
	if charts[0].Experts[0].Name != hostile || strings.Contains(page, "<img") || strings.Contains(page, "private") {
		t.Error("a name became markup or was changed, or the file's folder is on the page")
	}
	scripts := regexp.MustCompile(`(?s)<script>(.*?)</script>`).FindAllStringSubmatch(page, -1)
	hash := sha256.Sum256([]byte(scripts[0][1]))
	if len(scripts) != 1 || !strings.Contains(html.UnescapeString(page), "'sha256-"+base64.StdEncoding.EncodeToString(hash[:])+"'") {
		t.Errorf("%d scripts, or the policy does not allow the page's own", len(scripts))
	}
}

func TestLargeFilesAreCutToSizeAndThePageSaysSo(t *testing.T) {
	var file records
	var experts []string
	var losses []float64
	for i := range 3 * maxDrawn {
		experts, losses = append(experts, strconv.Itoa(i)), append(losses, 1/float64(1+i))
	}
	file.add("wide", experts, losses...)
	for i := range replay.MaxHistories {
		file.add(strconv.Itoa(i), experts[:1], 0)
	}
	page, charts := pageOf(t, file)
	if wide := charts[0].Experts; len(wide) != maxDrawn || wide[0].Name != "299" || wide[colours].Colour != grey {
		t.Errorf("%d models are drawn, from %+v", len(wide), wide[0])
	}
	if len(charts) != replay.MaxHistories || !strings.Contains(page, "Only the first 1,000 streams") || !strings.Contains(page, "1,001 streams") {
		t.Errorf("%d streams are charted, or the page does not say so", len(charts))
	}
}
