//go:build !windows

package views

func releaseConsole() {}
