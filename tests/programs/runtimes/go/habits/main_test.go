package main

import (
	"math"
	"runtime/debug"
	"testing"
)

func TestAdviceIsOff(t *testing.T) {
	churn(64)
	if debug.SetGCPercent(100) != 100 || debug.SetMemoryLimit(-1) != math.MaxInt64 {
		t.Error("a knob has been set")
	}
}
