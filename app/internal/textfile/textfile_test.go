package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestReadStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pin")
	if err := os.WriteFile(path, make([]byte, 2048), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := Read(path, 2048); len(data) != 2048 || err != nil {
		t.Errorf("at the limit: %d bytes, %v", len(data), err)
	}
	if _, err := Read(path, 1024); err == nil || !strings.Contains(err.Error(), "1 KiB") {
		t.Errorf("past the limit: %v", err)
	}
}

func FuzzUnicode(f *testing.F) {
	for _, seed := range []string{"\uFEFFa\r\nb\x1A", "\xFF\xFEa\x00\r\x00", "\x00\x00\xFE\xFF\x00\x00\x00a", "a\n\xE9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := Unicode(data); !utf8.ValidString(text) || strings.Contains(text, "\r") {
			t.Fatalf("%q gave %q", data, text)
		}
	})
}
