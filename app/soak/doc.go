// Package soak has no code of its own. Its tests put the whole catalog of jobs
// through long runs with real faults, and before cards that answer nonsense.
// docs/testing.md says what they do and check.
package soak
