// Go reports a deadlock only if no timer is set. This decides when ours must stop for that.

package steering

import (
	"bytes"
	"runtime"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
)

const (
	// By the first look, the sizer has released an idle heap. Listing the goroutines stops the world,
	// so the wait doubles up to the maximum, and a program with more of them is not examined.
	firstLook     = 3 * Second
	lookGapMax    = 60 * Second
	goroutinesMax = 1000
	// An ordinary goroutine's trace is shorter. A list that is cut off proves nothing.
	traceBytes = 2 * KiB
)

type deadlockWatch struct {
	allocated, due, gap uint64
	traces              []byte
}

// waitsForGoroutine takes the state in a trace's first line. Only another goroutine or a timer can
// end these waits.
func waitsForGoroutine(state []byte) bool {
	for _, prefix := range [...]string{"chan ", "select", "semacquire", "sync."} {
		if bytes.HasPrefix(state, []byte(prefix)) {
			return true
		}
	}
	return false
}

// allOthersWait takes the output of runtime.Stack, in which the caller comes first.
func allOthersWait(traces []byte) bool {
	for {
		var found bool
		if _, traces, found = bytes.Cut(traces, []byte("\n\ngoroutine ")); !found {
			return true
		}
		if _, state, _ := bytes.Cut(traces, []byte("[")); !waitsForGoroutine(state) {
			return false
		}
	}
}

// mayBeDeadlocked is true of an idle program in which nothing runs, sleeps or waits for the kernel.
func (w *deadlockWatch) mayBeDeadlocked(allocated, now uint64) bool {
	if w.due == 0 || allocated-w.allocated >= policy.ProgressBytes {
		w.allocated, w.gap, w.due = allocated, firstLook, now+firstLook
	}
	if now < w.due {
		return false
	}
	w.gap = Min(2*w.gap, lookGapMax)
	w.due = now + w.gap

	// Go detects no deadlock in a program that is linked with C.
	goroutines := runtime.NumGoroutine()
	if runtime.NumCgoCall() > 0 || goroutines > goroutinesMax {
		return false
	}
	if len(w.traces) < goroutines*traceBytes {
		w.traces = make([]byte, 2*goroutines*traceBytes)
	}
	length := runtime.Stack(w.traces, true)
	return length < len(w.traces) && allOthersWait(w.traces[:length])
}
