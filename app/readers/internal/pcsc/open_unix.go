//go:build !windows

package pcsc

import "github.com/ebitengine/purego"

// Readers' names are UTF-8.
type char = byte

const textSuffix = ""

func encode(text string) []char { return []char(text) }
func decode(text []char) string { return string(text) }

func open(name string) (find func(symbol string) (uintptr, error), err error) {
	lib, err := purego.Dlopen(name, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return nil, err
	}
	return func(symbol string) (uintptr, error) { return purego.Dlsym(lib, symbol) }, nil
}
