// Measures every limit over this process, as advice/local_limits.c does.

package advice

import (
	"syscall"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

// advice/local_limits.c gives the reason for each of these.
const (
	outsideOffset           = 1 << 60
	unknownAvailableDivisor = 2
	unknownHost             = GiB
)

type measurement struct {
	share              policy.Share
	limit, available   uint64
	outside, neighbour uint64
	process            uint64 // its anonymous memory, resident or in swap
	lookAgain          uint64
	hidden             bool // There may be limits that cannot be seen from here.
}

// A level is what the client keeps for one limit.
type level struct {
	directory string
	limit     uint64
	estimator policy.Estimator
	ledger    Ledger
}

type limits struct {
	reader   system.Reader
	cgroup   system.Cgroup
	read     []system.Level
	levels   []level
	last     measurement // the last that was complete
	lastHeap uint64
}

// keepLevels forgets all levels but the first `count`.
func (l *limits) keepLevels(count int) {
	for i := count; i < len(l.levels); i++ {
		l.levels[i].ledger.Close()
	}
	l.levels = l.levels[:count]
}

func hostWithoutProc(heap uint64) system.Level {
	var info syscall.Sysinfo_t

	if syscall.Sysinfo(&info) != nil {
		return system.Level{Limit: unknownHost, Available: unknownHost}
	}
	total, free := uint64(info.Totalram)*uint64(info.Unit), uint64(info.Freeram)*uint64(info.Unit)
	return system.Level{Limit: total, Available: Max(free, Sub(total/unknownAvailableDivisor, heap))}
}

func (m *measurement) obeyRlimit(resource int, counted, mapped uint64) {
	var limit syscall.Rlimit

	if syscall.Getrlimit(resource, &limit) != nil || limit.Cur == Unlimited {
		return
	}
	left := Sub(limit.Cur, counted)
	m.available, m.limit = Min(m.available, left), Min(m.limit, limit.Cur)
	share := Add(mapped, left) / policy.AddressesKeptDivisor * (policy.AddressesKeptDivisor - 1)
	if share < m.share.Bytes {
		m.share.Bytes, m.share.Swap = share, 0
	}
}

// extrapolate is for a program that is out of descriptors.
func (l *limits) extrapolate(heap uint64) measurement {
	m, grown := l.last, Sub(heap, l.lastHeap)

	m.process += grown
	m.share.Bytes = Sub(m.share.Bytes, grown/policy.TablesDivisor)
	m.available = Sub(m.available, Add(grown, grown/policy.TablesDivisor))
	return m
}

// combine takes the lowest capacity of the levels that were read.
func (l *limits) combine(tenants policy.Tenants, now uint64) measurement {
	m := measurement{share: policy.Share{Bytes: Unlimited, Swap: Unlimited}, limit: Unlimited,
		available: Unlimited, lookAgain: policy.RereadMax}
	count := 0

	for _, read := range l.read {
		m.share.Swap = Min(m.share.Swap, read.Swap)
		if read.Limit == Unlimited {
			continue
		}
		if count == len(l.levels) || l.levels[count].directory != read.Directory {
			l.keepLevels(count)
			l.levels = append(l.levels, level{directory: read.Directory})
		}
		kept := &l.levels[count]
		count++
		kept.limit = read.Limit
		if read.Limit < m.limit {
			m.limit, m.neighbour = read.Limit, Sub(Sub(read.Limit, read.Available), tenants.Process)
		}
		capacity := kept.estimator.Estimate(read.Limit, read.Available, tenants, now)
		m.share.Bytes, m.share.Tight = Min(m.share.Bytes, capacity.Bytes), m.share.Tight || capacity.Tight
		m.available, m.lookAgain = Min(m.available, read.Available), Min(m.lookAgain, capacity.LookAgain)
	}
	l.keepLevels(count)
	return m
}

// measure makes no allowance for growing neighbours if `floor` is Unlimited.
func (l *limits) measure(heap, mapped, floor, now uint64) measurement {
	var withHost bool

	l.reader.Short = false
	self := l.reader.Self(heap)
	l.reader.Follow(&l.cgroup)
	l.read, withHost = l.reader.AppendLevels(l.read[:0], &l.cgroup)
	if l.reader.Short && l.last.limit != 0 {
		return l.extrapolate(heap)
	}
	resident := Min(Sub(heap, self.Swapped), self.Resident)
	if !withHost {
		l.read = append(l.read, hostWithoutProc(resident))
	}
	m := l.combine(policy.Tenants{Heap: resident, Process: self.Resident, Live: floor}, now)
	m.process = self.Resident + self.Swapped
	m.outside = Sub(outsideOffset+m.process, heap)
	m.hidden = !withHost || l.reader.MayHideLimits(&l.cgroup, len(l.levels) > 1)
	m.obeyRlimit(syscall.RLIMIT_AS, self.Addresses, mapped)
	m.obeyRlimit(syscall.RLIMIT_DATA, self.Data, mapped)
	l.last, l.lastHeap = m, heap
	return m
}
