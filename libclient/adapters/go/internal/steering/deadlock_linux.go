// Go reports a deadlock only if no timer is set. This decides when ours must stop for that.

package steering

import (
	"bytes"
	"runtime"
	"syscall"
	"unsafe"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

const (
	// By the first look, the sizer has released an idle heap. Listing the goroutines stops the world,
	// so the wait doubles up to the maximum, and a program with more of them is judged by its threads alone.
	firstLook     = 3 * Second
	lookGapMax    = 60 * Second
	goroutinesMax = 1000
	// An ordinary goroutine's trace is shorter. A list that is cut off proves nothing.
	traceBytes = 2 * KiB
	// Go takes up to 20 ms to pass a sleeping goroutine's processor to another thread, which then waits
	// for the next timer. One sample may also miss a thread that wakes while it is taken.
	handOverTime  = 25 * Millisecond
	samplesParked = 3
	// A thread that is still running after so many short waits is at work for the program.
	settleTime = Millisecond
	samplesMax = 40
)

type deadlockWatch struct {
	allocated, due, gap uint64
	traces              []byte
	reader              system.Reader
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

// settledThreads shows what the goroutines do not: while any timer is set, a thread waits for it in epoll.
func (w *deadlockWatch) settledThreads() system.ThreadState {
	handOver, settle := syscall.NsecToTimespec(handOverTime), syscall.NsecToTimespec(settleTime)

	for sample, parked := 0, 0; sample < samplesMax; sample++ {
		switch state := w.reader.OtherThreads(); state {
		case system.ThreadRunning:
			// It may be Go's monitor, which the end of each ordinary system call would wake again.
			syscall.RawSyscall(syscall.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&settle)), 0, 0)
		case system.ThreadsParked:
			if parked++; parked == samplesParked {
				return state
			}
			// time.Sleep would set a timer.
			syscall.Nanosleep(&handOver, nil)
		default:
			return state
		}
	}
	return system.ThreadRunning
}

// mayBeDeadlocked is true of an idle program in which nothing runs, or waits for a timer or the kernel.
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
	if runtime.NumCgoCall() > 0 {
		return false
	}
	goroutines := runtime.NumGoroutine()
	if goroutines > goroutinesMax {
		return w.settledThreads() == system.ThreadsParked
	}
	if len(w.traces) < goroutines*traceBytes {
		w.traces = make([]byte, 2*goroutines*traceBytes)
	}
	length := runtime.Stack(w.traces, true)
	return length < len(w.traces) && allOthersWait(w.traces[:length]) && w.settledThreads() <= system.ThreadsParked
}
