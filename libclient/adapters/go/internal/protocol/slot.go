// Reads and writes the slots of the shared page, each of which is a sequence lock.

package protocol

import (
	"sync/atomic"
	"unsafe"
)

// The writer may be stopped in mid-write, so a reader must give up.
const readAttempts = 3

type contents interface {
	PublishedAdvice | Statistics | Decision
}

func words[T contents](value *T) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(value)), unsafe.Sizeof(*value)/8)
}

func WriteSlot[T contents](slot []uint64, value *T) {
	odd := atomic.LoadUint64(&slot[0]) | 1

	atomic.StoreUint64(&slot[0], odd)
	for i, word := range words(value) {
		atomic.StoreUint64(&slot[1+i], word)
	}
	atomic.StoreUint64(&slot[0], odd+1)
}

// ReadSlot returns the slot's sequence count. If that is 0, the value is not usable.
func ReadSlot[T contents](slot []uint64, value *T) uint64 {
	copied := words(value)

	for attempt := 0; attempt < readAttempts; attempt++ {
		sequence := atomic.LoadUint64(&slot[0])
		for i := range copied {
			copied[i] = atomic.LoadUint64(&slot[1+i])
		}
		if sequence%2 == 0 && atomic.LoadUint64(&slot[0]) == sequence {
			return sequence
		}
	}
	return 0
}
