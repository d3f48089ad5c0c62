// Package base has the units and the saturating arithmetic of system/base.h. The other packages
// import it with a dot, so that they read like the C files that they follow.
package base

import (
	"math"
	"math/bits"
)

const (
	KiB         = 1 << 10
	MiB         = 1 << 20
	GiB         = 1 << 30
	Millisecond = 1000 * 1000
	Second      = 1000 * Millisecond

	Unlimited uint64 = math.MaxUint64
)

func Min(a, b uint64) uint64 {
	if a < b {
		return a
	}
	return b
}

func Max(a, b uint64) uint64 {
	if a > b {
		return a
	}
	return b
}

// Clamp returns low if low > high.
func Clamp(value, low, high uint64) uint64 { return Max(low, Min(value, high)) }

func Add(a, b uint64) uint64 { return a + Min(b, Unlimited-a) }

func Sub(a, b uint64) uint64 { return a - Min(a, b) }

func Distance(a, b uint64) uint64 { return Max(a, b) - Min(a, b) }

// Number is 1 for true, and 0 for false.
func Number(flag bool) uint64 {
	if flag {
		return 1
	}
	return 0
}

// FromFloat rounds down, and saturates. NaN gives 0.
func FromFloat(value float64) uint64 {
	if !(value > 0) {
		return 0
	}
	if value >= 0x1p64 {
		return Unlimited
	}
	return uint64(value)
}

func Scale(value uint64, factor float64) uint64 { return FromFloat(float64(value) * factor) }

// SquareRoot rounds down exactly, which math.Sqrt does not for large values.
func SquareRoot(value uint64) uint64 {
	if value < 2 {
		return value
	}
	root := uint64(1) << ((bits.Len64(value) + 1) / 2)
	for {
		next := (root + value/root) / 2
		if next >= root {
			return root
		}
		root = next
	}
}
