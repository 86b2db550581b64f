//go:build !windows

package views

func releaseConsole() {}

func alert(string) {}
