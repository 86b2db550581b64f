package report

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"

	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/image/font/gofont/gobold"
	"golang.org/x/image/font/gofont/gomono"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/sfnt"

	"samdesk/app"
)

// Paper is a page size.
type Paper fpdf.SizeType

// The page sizes, in millimetres.
var (
	A4          = Paper{Wd: 210, Ht: 297}
	A4Landscape = Paper{Wd: 297, Ht: 210}
	// Slip is for receipts.
	Slip = Paper{Wd: 105, Ht: 148}
)

const (
	textFont   = "text"
	monoFont   = "mono"
	textSize   = 10
	tableSize  = 8.5
	lineHeight = 5
)

// PDF is a document of headings, facts and tables. Text is wrapped, never cut;
// a character that the font lacks is written as its code, such as <U+4E2D>.
type PDF struct {
	doc    *fpdf.Fpdf
	glyphs *sfnt.Font
	margin float64
	width  float64
}

// NewPDF starts a document under a title. On a training desk every page says so.
func NewPDF(d *app.Desk, paper Paper, title string) *PDF {
	doc := fpdf.NewCustom(&fpdf.InitType{UnitStr: "mm", Size: fpdf.SizeType(paper)})
	p := &PDF{doc: doc, margin: min(paper.Wd/12, 18)}
	p.width = paper.Wd - 2*p.margin
	var err error
	if p.glyphs, err = sfnt.Parse(goregular.TTF); err != nil {
		doc.SetError(err)
	}
	doc.AddUTF8FontFromBytes(textFont, "", goregular.TTF)
	doc.AddUTF8FontFromBytes(textFont, "B", gobold.TTF)
	doc.AddUTF8FontFromBytes(monoFont, "", gomono.TTF)
	doc.SetMargins(p.margin, p.margin, p.margin)
	doc.SetAutoPageBreak(true, p.margin+lineHeight)
	doc.SetTitle(title, true)
	doc.SetCreator("Samdesk", true)
	doc.SetCreationDate(d.Now())
	doc.SetDrawColor(190, 190, 190)
	footer := "Samdesk · " + d.Now().Format(time.DateOnly+" 15:04")
	if d.Training {
		footer = "TRAINING, not a real document · " + footer
	}
	doc.SetFooterFunc(func() {
		doc.SetY(-p.margin)
		doc.SetFont(textFont, "", 7)
		doc.CellFormat(0, lineHeight, fmt.Sprintf("%s · page %d", footer, doc.PageNo()), "T", 0, "C", false, 0, "")
	})
	p.Page(title)
	return p
}

// Page starts a new page under a title.
func (p *PDF) Page(title string) {
	p.doc.AddPage()
	p.paragraph(textFont, "B", 16, title)
}

// Heading starts a section.
func (p *PDF) Heading(text string) {
	p.doc.Ln(lineHeight / 2)
	p.keep(4 * lineHeight)
	p.paragraph(textFont, "B", 12, text)
}

// Text adds a paragraph.
func (p *PDF) Text(text string) { p.paragraph(textFont, "", textSize, text) }

// Large adds a line that stands out, such as a receipt's amount.
func (p *PDF) Large(text string) { p.paragraph(textFont, "B", 22, text) }

// Code adds text in equal-width letters, such as hex.
func (p *PDF) Code(text string) { p.paragraph(monoFont, "", 12, text) }

// Signature adds a line to write on.
func (p *PDF) Signature(label string) {
	p.keep(4 * lineHeight)
	p.doc.Ln(2.5 * lineHeight)
	p.doc.SetFont(textFont, "", tableSize)
	p.doc.MultiCell(min(p.width, 110), lineHeight, p.printable(label), "T", "L", false)
}

// Facts adds names and values side by side.
func (p *PDF) Facts(facts ...app.Fact) {
	p.doc.SetFont(textFont, "", textSize)
	names := min(p.width*0.4, 55)
	for _, fact := range facts {
		p.row([]float64{names, p.width - names}, []string{fact.Name, fact.Value}, func() {})
	}
	p.doc.Ln(lineHeight / 2)
}

// Table adds a table, whose header repeats on each page.
func (p *PDF) Table(table app.Table) {
	widths := p.columnWidths(table)
	header := func() {
		p.doc.SetFont(textFont, "B", tableSize)
		p.row(widths, table.Columns, func() {})
		p.doc.Line(p.margin, p.doc.GetY(), p.margin+p.width, p.doc.GetY())
		p.doc.SetFont(textFont, "", tableSize)
	}
	p.keep(3 * lineHeight)
	header()
	for _, cells := range table.Rows {
		p.row(widths, cells[:min(len(cells), len(widths))], header)
	}
	p.doc.Ln(lineHeight / 2)
}

// Write finishes the document. It fits [app.Desk.WriteFile].
func (p *PDF) Write(w io.Writer) error { return p.doc.Output(w) }

func (p *PDF) paragraph(font, style string, size float64, text string) {
	p.doc.SetFont(font, style, size)
	p.doc.MultiCell(0, size/2, p.printable(text), "", "L", false)
	p.doc.Ln(lineHeight / 2)
}

// keep starts a new page unless height fits on this one.
func (p *PDF) keep(height float64) bool {
	if _, pageHeight := p.doc.GetPageSize(); p.doc.GetY()+height <= pageHeight-p.margin-lineHeight {
		return false
	}
	p.doc.AddPage()
	return true
}

func (p *PDF) row(widths []float64, cells []string, onNewPage func()) {
	wrapped := make([][]string, len(cells))
	height := 1
	for i, cell := range cells {
		wrapped[i] = p.doc.SplitText(p.printable(cell), widths[i])
		height = max(height, len(wrapped[i]))
	}
	if p.keep(float64(min(height, 10)) * lineHeight) {
		onNewPage()
	}
	for line := range height {
		for i, lines := range wrapped {
			text := ""
			if line < len(lines) {
				text = lines[line]
			}
			p.doc.CellFormat(widths[i], lineHeight, text, "", 0, "L", false, 0, "")
		}
		p.doc.Ln(lineHeight)
	}
}

// columnWidths gives narrow columns what they need, and the wide ones equal
// shares of the rest.
func (p *PDF) columnWidths(table app.Table) []float64 {
	p.doc.SetFont(textFont, "B", tableSize)
	widths := make([]float64, len(table.Columns))
	for _, cells := range append([][]string{table.Columns}, table.Rows...) {
		for i := range min(len(cells), len(widths)) {
			widths[i] = max(widths[i], p.doc.GetStringWidth(p.printable(cells[i]))+3)
		}
	}
	for limit := p.width; ; limit *= 0.95 {
		total := 0.0
		for i := range widths {
			widths[i] = min(widths[i], limit)
			total += widths[i]
		}
		if total <= p.width {
			for i := range widths {
				widths[i] *= p.width / total
			}
			return widths
		}
	}
}

func (p *PDF) printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case r == '\n' || (r >= ' ' && r <= '~'):
			out.WriteRune(r)
		case unicode.IsSpace(r):
			out.WriteByte(' ')
		case p.hasGlyph(r):
			out.WriteRune(r)
		default:
			fmt.Fprintf(&out, "<%U>", r)
		}
	}
	return out.String()
}

func (p *PDF) hasGlyph(r rune) bool {
	if p.glyphs == nil || unicode.IsControl(r) {
		return false
	}
	index, err := p.glyphs.GlyphIndex(nil, r)
	return err == nil && index != 0
}
