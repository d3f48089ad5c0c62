// Writes and adds up ledger entries, which are file locks. advice/ledger.c defines their layout.

package advice

import (
	"os"
	"syscall"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

const (
	unit         = 16 * KiB
	reach        = 1 << 32
	anchorBits   = 29
	end          = 2 * reach << anchorBits
	borrowersMax = 1024

	// From <fcntl.h>; package syscall lacks them.
	fOFDGetLock = 36
	fOFDSetLock = 37
)

type Ledger struct {
	file   system.Descriptor
	anchor int64
}

func (l *Ledger) Open(path string) bool {
	const fibonacciHash = 0x9e3779b97f4a7c15
	seed := system.Now() ^ uint64(os.Getpid())<<40

	l.anchor = int64(seed*fibonacciHash>>(64-anchorBits))*2*reach + reach
	l.Close()
	if fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC|syscall.O_NOCTTY, 0); err == nil {
		l.file = system.Adopt(fd)
	}
	return l.file.Held
}

func (l *Ledger) Close() { l.file.Close() }

func setLock(fd int, kind int16, from, to int64) bool {
	lock := syscall.Flock_t{Type: kind, Start: from, Len: to - from}

	return syscall.FcntlFlock(uintptr(fd), fOFDSetLock, &lock) == nil
}

func units(bytes uint64) int64 { return int64(Min(Add(bytes, unit-1)/unit, reach-2)) }

func (l *Ledger) Write(wanted, held uint64) bool {
	fd, from, to := l.file.Get(), l.anchor-units(wanted), l.anchor+units(held)+1

	if fd < 0 || !setLock(fd, syscall.F_RDLCK, from, to) {
		return false
	}
	setLock(fd, syscall.F_UNLCK, 0, from)
	setLock(fd, syscall.F_UNLCK, to, end)
	return true
}

// addEntries searches on both sides of any lock that the kernel names. A lock that is not an entry
// may hide entries, so the whole pool then counts as taken.
func addEntries(fd int, from, to int64, others *policy.Tally) bool {
	lock := syscall.Flock_t{Type: syscall.F_WRLCK, Start: from, Len: to - from}

	if from >= to || others.Held == Unlimited {
		return true
	}
	if syscall.FcntlFlock(uintptr(fd), fOFDGetLock, &lock) != nil {
		return false
	}
	if lock.Type == syscall.F_UNLCK {
		return true
	}
	anchor := lock.Start/(2*reach)*(2*reach) + reach
	if lock.Start > anchor || lock.Len <= anchor-lock.Start || lock.Len > anchor+reach-lock.Start ||
		others.Borrowers == borrowersMax {
		others.Wanted, others.Held = Unlimited, Unlimited
		return true
	}
	others.Borrowers++
	others.Wanted += uint64(anchor-lock.Start) * unit
	others.Held += uint64(lock.Start+lock.Len-anchor-1) * unit
	return addEntries(fd, from, anchor-reach, others) && addEntries(fd, anchor+reach, to, others)
}

func (l *Ledger) Tally() (others policy.Tally, ok bool) {
	fd := l.file.Get()

	ok = fd >= 0 && addEntries(fd, 0, end, &others)
	return others, ok
}
