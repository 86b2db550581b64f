// Package wholedesk has only tests, of what must hold for all modules together: that no secret is shown, that a till
// needs nothing but its package, and that the first release's vault stays readable.
package wholedesk
