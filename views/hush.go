package views

import "samdesk/views/internal/hush"

// All of Fyne has been initialised by now.
func init() { hush.End() }
