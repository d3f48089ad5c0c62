// Package system reads memory limits from /proc and from cgroups, as libclient/system does.
package system

import (
	"bytes"
	"syscall"
	"unsafe"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

// A Reader reads small files into buffers that it keeps. An idle program is measured many times a
// second, and would not look idle if each measurement left garbage. It makes raw system calls,
// since Go would give its processor away during an ordinary one, and a busy program is slow to return it.
type Reader struct {
	Root  string // stands for "/"; it is set only by tests
	Short bool   // a file could not be opened for lack of descriptors or memory

	path, text []byte
}

func IsShortage(err error) bool {
	return err == syscall.EMFILE || err == syscall.ENFILE || err == syscall.ENOMEM
}

// open returns -1 if it fails. syscall.Open would allocate a copy of the path.
func (r *Reader) open(directory, name string) int {
	const anyDirectory = 0 // The path is absolute.

	r.path = append(append(r.path[:0], r.Root...), directory...)
	r.path = append(append(append(r.path, '/'), name...), 0)
	fd, _, errno := syscall.RawSyscall(syscall.SYS_OPENAT, anyDirectory, uintptr(unsafe.Pointer(&r.path[0])),
		syscall.O_RDONLY|syscall.O_CLOEXEC|syscall.O_NOCTTY)
	if errno != 0 {
		r.Short = r.Short || IsShortage(errno)
		return -1
	}
	return int(fd)
}

func (r *Reader) exists(directory, name string) bool {
	fd := r.open(directory, name)

	if fd >= 0 {
		syscall.Close(fd)
	}
	return fd >= 0
}

// read returns text that is valid until the next read. A file that cannot be read is empty.
func (r *Reader) read(directory, name string) []byte {
	fd, length := r.open(directory, name), 0

	if fd < 0 {
		return nil
	}
	defer syscall.Close(fd)
	for {
		if length == len(r.text) {
			r.text = append(r.text, make([]byte, length+syscall.Getpagesize())...)
		}
		more, _, errno := syscall.RawSyscall(syscall.SYS_READ, uintptr(fd),
			uintptr(unsafe.Pointer(&r.text[length])), uintptr(len(r.text)-length))
		if errno == syscall.EINTR {
			continue
		}
		if errno != 0 || more == 0 {
			return r.text[:length]
		}
		length += int(more)
	}
}

func cut(text []byte, separator string) (before, after []byte) {
	before, after, _ = bytes.Cut(text, []byte(separator))
	return before, after
}

// parseValue takes digits, which "kB" may follow.
func parseValue(text []byte) (value uint64, ok bool) {
	number, unit := cut(bytes.TrimSpace(text), " ")

	for _, digit := range number {
		if digit < '0' || digit > '9' || value > Unlimited/10 {
			return 0, false
		}
		value = Add(value*10, uint64(digit-'0'))
	}
	if string(unit) == "kB" {
		return value * KiB, value <= Unlimited/KiB
	}
	return value, len(number) > 0
}

// scan passes each line of the form "key value" or "key: value" to `found`.
func (r *Reader) scan(directory, name string, found func(key []byte, value uint64)) {
	for line, rest := cut(r.read(directory, name), "\n"); len(line)+len(rest) > 0; line, rest = cut(rest, "\n") {
		if end := bytes.IndexAny(line, ": \t"); end >= 0 {
			if value, ok := parseValue(line[end+1:]); ok {
				found(line[:end], value)
			}
		}
	}
}

// cgroup v1 writes "unlimited" as the largest multiple of the page size that fits a signed long.
const unlimitedFrom = 1 << 62

// number reads a file that holds one number, or "max".
func (r *Reader) number(directory, name string, fallback uint64) uint64 {
	text := r.read(directory, name)
	value, ok := parseValue(text)

	if value >= unlimitedFrom || bytes.HasPrefix(text, []byte("max")) {
		return Unlimited
	}
	if !ok {
		return fallback
	}
	return value
}
