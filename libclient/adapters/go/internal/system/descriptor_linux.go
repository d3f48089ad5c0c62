// A descriptor that the program may close behind our back, and the kernel's monotonic clock.

package system

import (
	"syscall"
	"unsafe"
)

// A Descriptor is checked before each use, because its number may have been reused.
type Descriptor struct {
	Held          bool
	number        int
	device, inode uint64
}

func Adopt(fd int) Descriptor {
	var status syscall.Stat_t

	if syscall.Fstat(fd, &status) != nil {
		syscall.Close(fd)
		return Descriptor{}
	}
	return Descriptor{true, fd, uint64(status.Dev), uint64(status.Ino)}
}

// Get returns -1 unless the descriptor is still ours.
func (d *Descriptor) Get() int {
	var status syscall.Stat_t

	d.Held = d.Held && syscall.Fstat(d.number, &status) == nil &&
		uint64(status.Dev) == d.device && uint64(status.Ino) == d.inode
	if !d.Held {
		return -1
	}
	return d.number
}

func (d *Descriptor) Close() {
	if fd := d.Get(); fd >= 0 {
		syscall.Close(fd)
	}
	d.Held = false
}

// Now is CLOCK_MONOTONIC in nanoseconds, as the daemon expects. Package time hides that value.
func Now() uint64 {
	const clockMonotonic = 1
	var now syscall.Timespec

	syscall.RawSyscall(syscall.SYS_CLOCK_GETTIME, clockMonotonic, uintptr(unsafe.Pointer(&now)), 0)
	return uint64(now.Nano())
}
