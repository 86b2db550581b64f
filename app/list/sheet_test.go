package list_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"testing"

	"samdesk/app/list"
)

// FuzzWorkbookPart changes one part inside a sound archive, since a changed
// archive gets no further than its checksums.
func FuzzWorkbookPart(f *testing.F) {
	sound := workbook(f, formatted("D4", int64(47452), "yyyy-mm-dd"))
	archive, err := zip.NewReader(bytes.NewReader(sound), int64(len(sound)))
	if err != nil {
		f.Fatal(err)
	}
	for i, part := range archive.File {
		content, err := part.Open()
		if err != nil {
			f.Fatal(err)
		}
		text, err := io.ReadAll(content)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(i), text)
	}
	f.Fuzz(func(t *testing.T, which uint8, text []byte) {
		var data bytes.Buffer
		out := zip.NewWriter(&data)
		var errs []error
		for i, part := range archive.File {
			if i != int(which)%len(archive.File) {
				errs = append(errs, out.Copy(part))
				continue
			}
			w, err := out.CreateHeader(&zip.FileHeader{Name: part.Name})
			if err == nil {
				_, err = w.Write(text)
			}
			errs = append(errs, err)
		}
		if err := errors.Join(append(errs, out.Close())...); err != nil {
			t.Fatal(err)
		}
		if read, err := list.Parse(data.Bytes(), columns, list.Options{}); err == nil && len(read.Rows)+len(read.Problems) == 0 {
			t.Fatal("accepted a list with neither rows nor problems")
		}
	})
}
