// Reads the host's memory, each limit over the process, and the process's own size.

package system

import (
	"strings"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

// A Level is one limit on memory. The host's has no Directory.
type Level struct {
	Directory              string
	Limit, Available, Swap uint64
}

type Process struct{ Resident, Swapped, Addresses, Data uint64 }

// host follows system/meminfo.c.
func (r *Reader) host() (level Level, ok bool) {
	var total, swapTotal, swapFree, activeFile, cached, shmem uint64
	available, unused, inactiveFile := Unlimited, Unlimited, Unlimited

	r.scan("/proc", "meminfo", func(key []byte, value uint64) {
		switch string(key) {
		case "MemTotal":
			total = value
		case "MemAvailable":
			available = value
		case "MemFree":
			unused = value
		case "SwapTotal":
			swapTotal = value
		case "SwapFree":
			swapFree = value
		case "Active(file)":
			activeFile = value
		case "Inactive(file)":
			inactiveFile = value
		case "Cached", "Buffers":
			cached = Add(cached, value)
		case "Shmem":
			shmem = value
		}
	})
	if total == 0 || available == Unlimited && unused == Unlimited {
		return level, false
	}
	if available > total && unused != Unlimited {
		available = Add(unused, Sub(cached, shmem))
		if inactiveFile != Unlimited {
			available = Add(unused, Add(activeFile, inactiveFile))
		}
	}
	return Level{"", total, Min(available, total), Min(swapFree, swapTotal)}, true
}

// AppendLevels adds the host, if /proc shows it, and then the cgroup and its ancestors.
func (r *Reader) AppendLevels(levels []Level, own *Cgroup) (_ []Level, withHost bool) {
	host, withHost := r.host()
	directory := own.Directory

	if withHost {
		if directory != "" {
			host.Available = Sub(host.Available, r.protectedCache(own.Mount, own))
		}
		levels = append(levels, host)
	}
	for directory != "" && len(directory) >= len(own.Mount) {
		if own.v1 {
			levels = append(levels, r.levelV1(directory, own, host.Swap > 0))
		} else {
			levels = append(levels, r.levelV2(directory, own, host.Swap > 0))
		}
		directory = directory[:strings.LastIndexByte(directory, '/')]
	}
	return levels, withHost
}

// Self follows system/process.c. Without /proc, the process has the given resident size.
func (r *Reader) Self(resident uint64) Process {
	self := Process{Resident: resident}

	// Old kernels give only VmRSS, which comes first.
	r.scan("/proc/self", "status", func(key []byte, value uint64) {
		switch string(key) {
		case "VmRSS", "RssAnon":
			self.Resident = value
		case "RssShmem":
			self.Resident = Add(self.Resident, value)
		case "VmSwap":
			self.Swapped = value
		case "VmSize":
			self.Addresses = value
		case "VmData":
			self.Data = value
		}
	})
	return self
}
