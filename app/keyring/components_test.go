package keyring

import (
	"fmt"
	"testing"

	"samdesk/domain/keys"
)

func FuzzComponents(f *testing.F) {
	f.Add("4041 4243 4445 4647 4849 4A4B 4C4D 4E4F\r\n\n0123456789abcdeffedcba9876543210")
	f.Fuzz(func(t *testing.T, text string) {
		components, _ := parseComponents(keys.TDES, text)
		for _, component := range components {
			if again, err := ParseComponent(keys.TDES, fmt.Sprintf("% X", component.Bytes())); err != nil || !again.Equal(component) {
				t.Fatalf("a component of %q does not read back: %v", text, err)
			}
		}
	})
}
