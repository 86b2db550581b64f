package tlv_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"samdesk/domain/testkit"
	"samdesk/domain/tlv"
)

func TestLengthsAtEachBoundary(t *testing.T) {
	for size, head := range map[int]string{0: "9F4600", 127: "9F467F", 128: "9F468180", 255: "9F4681FF", 256: "9F46820100", 65536: "9F4683010000"} {
		encoded := tlv.Encode(0x9F46, make([]byte, size))
		object, rest, err := tlv.Read(encoded)
		if !bytes.HasPrefix(encoded, testkit.Bytes(head)) || err != nil || len(rest) > 0 || object.Tag != 0x9F46 || len(object.Value) != size {
			t.Errorf("%d bytes: %X…, %v", size, encoded[:3], err)
		}
	}
}

func TestParseFindsNestedObjects(t *testing.T) {
	list, err := tlv.Parse(testkit.Bytes("00 6F0D 8401F0 A508 BF0C05 9F4D020B0A 00"))
	if object, ok := list.Find(0x9F4D); err != nil || !ok || fmt.Sprintf("%X", object.Value) != "0B0A" {
		t.Errorf("Find = %+v, %v", object, err)
	}
	if _, ok := list.Find(0x5A); ok {
		t.Error("an absent tag was found")
	}
}

func TestFaultsNameTheirOffset(t *testing.T) {
	deep := []byte{0x5A, 0}
	for range tlv.MaxDepth + 1 {
		deep = tlv.Encode(0x70, deep)
	}
	for text, want := range map[string]string{
		"5A0100 7003 5A0501":    "offset 5: tag 5A announces 5 bytes",
		"9F":                    "offset 0: a tag is cut short",
		"5A":                    "has no length",
		"5A80":                  "invalid length",
		"5A84FFFFFFFF":          "invalid length",
		"9F8181810100":          "longer than 4 bytes",
		fmt.Sprintf("%X", deep): "nested more than 16",
	} {
		if _, err := tlv.Parse(testkit.Bytes(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{"", "9F", "5A01", "00", "zz"} {
		if _, err := tlv.ParseTag(text); err == nil {
			t.Errorf("%q was accepted as a tag", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(testkit.Bytes("6F0D8401F0A508BF0C059F4D020B0A"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		list, _ := tlv.Parse(raw)
		for _, object := range list {
			again, rest, err := tlv.Read(tlv.Encode(object.Tag, object.Value))
			if err != nil || len(rest) > 0 || again.Tag != object.Tag || !bytes.Equal(again.Value, object.Value) {
				t.Fatalf("tag %s does not survive encoding: %v", object.Tag, err)
			}
		}
	})
}
