// Shows the statistics to `gcadvisorctl run --summary`, as advice/summary_link.c does.

package advice

import (
	"runtime"
	"sync/atomic"
	"syscall"
	"unsafe"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

// advice/summary_link.h gives the reason.
const summaryReport = 20 * Millisecond

// From <fcntl.h> and <sys/mman.h>; package syscall lacks them.
const (
	fAddSeals       = 1033
	mfdCloexec      = 1
	mfdAllowSealing = 2
)

// The number of memfd_create. On another architecture the heap is left out of the summary.
var memfdCreate = map[string]uintptr{"386": 356, "amd64": 319, "arm": 385, "arm64": 279,
	"loong64": 279, "riscv64": 279, "ppc64": 360, "ppc64le": 360, "s390x": 350}

type summaryLink struct {
	name string // empty if no summary is being made
	page *protocol.SummaryPage
}

func (s *summaryLink) send(registration *protocol.Registration) error {
	var limit syscall.Rlimit
	const size = unsafe.Sizeof(protocol.SummaryPage{})
	number, known := memfdCreate[runtime.GOARCH]
	name := []byte("gcadvisor-summary\x00")

	if !known || syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit) != nil || limit.Cur < uint64(size) {
		return syscall.ENOTSUP
	}
	file, _, errno := syscall.Syscall(number, uintptr(unsafe.Pointer(&name[0])), mfdCloexec|mfdAllowSealing, 0)
	if errno != 0 {
		return errno
	}
	defer syscall.Close(int(file))
	if err := syscall.Ftruncate(int(file), int64(size)); err != nil {
		return err
	}
	if _, _, errno = syscall.Syscall(syscall.SYS_FCNTL, file, fAddSeals, fSealShrink); errno != 0 {
		return errno
	}
	page, err := syscall.Mmap(int(file), 0, int(size), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return err
	}
	s.page = (*protocol.SummaryPage)(unsafe.Pointer(&page[0]))
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd)
	return syscall.Sendmsg(fd, bytesOf(registration), syscall.UnixRights(int(file)),
		&syscall.SockaddrUnix{Name: "@" + s.name}, syscall.MSG_DONTWAIT|syscall.MSG_NOSIGNAL)
}

func (s *summaryLink) write(registration *protocol.Registration, statistics *protocol.Statistics) {
	if s.name != "" && s.page == nil {
		if err := s.send(registration); err != nil {
			s.close()
			if err != syscall.EAGAIN && !system.IsShortage(err) {
				s.name = ""
			}
		}
	}
	if s.page != nil {
		protocol.WriteSlot(s.page.Statistics[:], statistics)
	}
}

// held is the size to which the receiver holds a heap with this live data, or Unlimited.
func (s *summaryLink) held(live uint64) uint64 {
	if s.page != nil {
		if held := atomic.LoadUint64(&s.page.Held); held != 0 {
			return Max(held, policy.Assured(live))
		}
	}
	return Unlimited
}

func (s *summaryLink) close() {
	if s.page != nil {
		syscall.Munmap(bytesOf(s.page))
	}
	s.page = nil
}
