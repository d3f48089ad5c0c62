// Package gcadvisor sizes a program's heap for the memory that is really available to it.
// A blank import turns it on:
//
//	import _ "gcadvisor.invalid/gcadvisor"
//
// No host serves that path, so go.mod must say where the source is:
//
//	require gcadvisor.invalid/gcadvisor v0.0.0
//	replace gcadvisor.invalid/gcadvisor => /usr/share/gocode/src/gcadvisor.invalid/gcadvisor
//
// The package takes advice from gcadvisord if one runs, and otherwise measures its limits alone.
// GOGC, GOMEMLIMIT, debug.SetGCPercent and debug.SetMemoryLimit take precedence over it. It does
// nothing in test binaries, or on systems other than Linux.
package gcadvisor
