// Package hush silences the log while packages are initialised. Fyne logs an
// error there under the C locale, which would open every command's output.
//
// Go initialises ready packages in the order of their paths. This one needs
// only log, while Fyne's has to wait for text/template, which sorts after it.
package hush

import (
	"io"
	"log"
)

var output = log.Writer()

func init() { log.SetOutput(io.Discard) }

// End gives the log its output back.
func End() { log.SetOutput(output) }
