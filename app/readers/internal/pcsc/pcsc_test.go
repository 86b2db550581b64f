package pcsc

import (
	"bytes"
	"testing"
)

func TestReaderStateOnEachPlatform(t *testing.T) {
	for platform, c := range map[string]struct {
		layout           layout
		size, event, atr int
	}{
		"64-bit Linux":   {layout{pointer: 8, dword: 8, atr: 33}, 80, 24, 40},
		"32-bit Linux":   {layout{pointer: 4, dword: 4, atr: 33}, 56, 12, 20},
		"64-bit Windows": {layout{pointer: 8, dword: 4, atr: 36}, 64, 20, 28},
		"macOS":          {layout{pointer: 8, dword: 4, atr: 33, packed: true}, 61, 20, 28},
	} {
		l := c.layout
		if l.size() != c.size {
			t.Errorf("%s: the structure has %d bytes, want %d", platform, l.size(), c.size)
		}
		raw := make([]byte, c.size)
		l.put(raw, 0x1234, 0x50020)
		putWord(raw[c.event:][:l.dword], 0x60022)
		putWord(raw[c.event+l.dword:][:l.dword], 2)
		copy(raw[c.atr:], []byte{0x3B, 0x00, 0xEE})
		event, atr := l.get(raw)
		if event != Present|Changed|6<<16 || event.Events() != 6 || !bytes.Equal(atr, []byte{0x3B, 0x00}) {
			t.Errorf("%s: got %X and ATR %X", platform, event, atr)
		}
		if word(raw[:l.pointer]) != 0x1234 || word(raw[c.event-l.dword:c.event]) != 0x50020 {
			t.Errorf("%s: put wrote %X", platform, raw)
		}
		putWord(raw[c.event+l.dword:][:l.dword], 1000)
		if _, atr := l.get(raw); len(atr) != l.atr {
			t.Errorf("%s: an absurd length gives an ATR of %d bytes", platform, len(atr))
		}
	}
}

func TestAMissingLibraryIsAnError(t *testing.T) {
	if api, err := load("no-such-pcsc-library"); err == nil || api != nil {
		t.Errorf("got %v, %v", api, err)
	}
}
