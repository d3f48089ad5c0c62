// Finds out from /proc what the other threads of this process are doing.

package system

import (
	"os"
	"strconv"
	"syscall"
)

// The states are in ascending order of precedence.
type ThreadState int

const (
	ThreadsUnknown ThreadState = iota
	ThreadsParked              // on a futex, as Go's idle threads are, or asleep, as its monitor is
	ThreadRunning
	ThreadInKernel // in any other system call, such as the one in which Go waits for its timers
)

// 32-bit systems have this second futex call, which package syscall lacks.
const sysFutexTime64 = 422

func stateOf(text []byte) ThreadState {
	word, _ := cut(text, " ")
	call, ok := parseValue(word)

	switch {
	case len(text) == 0:
		return ThreadsUnknown
	case !ok:
		return ThreadRunning
	case call == syscall.SYS_FUTEX, call == sysFutexTime64, call == syscall.SYS_NANOSLEEP:
		return ThreadsParked
	}
	return ThreadInKernel
}

// OtherThreads returns the state that takes precedence.
func (r *Reader) OtherThreads() (state ThreadState) {
	const directory = "/proc/self/task/"
	threads, _ := os.ReadDir(r.Root + directory)
	own := strconv.Itoa(syscall.Gettid())

	for _, thread := range threads {
		if thread.Name() == own {
			continue
		}
		if found := stateOf(r.read(directory+thread.Name(), "syscall")); found > state {
			state = found
		}
	}
	return state
}
