// Turns one cgroup's memory files into a level. system/cgroup.c explains each rule.

package system

import (
	"syscall"
	"unsafe"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

const (
	childrenReadMax      = 256
	linksWithoutChildren = 2
)

// stat reads memory.stat.
func (r *Reader) stat(directory string) (reclaimable, inheritedLimit uint64) {
	var inactive, active, mapped, shmem, slab uint64
	cache, inheritedLimit := Unlimited, Unlimited

	// v1's total_ keys count descendants too. They come last, and so replace the plain ones.
	r.scan(directory, "memory.stat", func(key []byte, value uint64) {
		switch string(key) {
		case "inactive_file", "total_inactive_file":
			inactive = value
		case "active_file", "total_active_file":
			active = value
		case "file_mapped", "mapped_file", "total_mapped_file":
			mapped = value
		case "shmem", "total_shmem":
			shmem = value
		case "file", "cache", "total_cache":
			cache = value
		case "slab_reclaimable":
			slab = value
		case "hierarchical_memory_limit":
			if value < unlimitedFrom {
				inheritedLimit = value
			}
		}
	})
	inactive = Min(inactive, Sub(Sub(cache, shmem), active))
	return Add(Add(inactive, Sub(active, Sub(mapped, shmem))), slab), inheritedLimit
}

// appendDirectories takes the entries of getdents64, in which the name is the last field.
func appendDirectories(names []string, listing []byte) []string {
	var entry syscall.Dirent

	for len(listing) > 0 {
		length := *(*uint16)(unsafe.Pointer(&listing[unsafe.Offsetof(entry.Reclen)]))
		name, _ := cut(listing[unsafe.Offsetof(entry.Name):length], "\x00")
		if listing[unsafe.Offsetof(entry.Type)] == syscall.DT_DIR && string(name) != "." && string(name) != ".." {
			names = append(names, string(name))
		}
		listing = listing[length:]
	}
	return names
}

// children lists a cgroup's children, which may be many, only if its link count shows any.
func (r *Reader) children(directory string) (names []string) {
	var status syscall.Stat_t
	fd := r.open(directory, ".")

	if fd < 0 {
		return nil
	}
	defer syscall.Close(fd)
	if syscall.Fstat(fd, &status) != nil || status.Nlink == linksWithoutChildren {
		return nil
	}
	for len(names) < childrenReadMax {
		length, _ := syscall.ReadDirent(fd, r.text)
		if length <= 0 {
			break
		}
		names = appendDirectories(names, r.text[:length])
	}
	return names
}

// protectedCache is the page cache that memory.min protects in the children of a v2 cgroup.
func (r *Reader) protectedCache(directory string, own *Cgroup) (bytes uint64) {
	if own.v1 {
		return 0
	}
	for _, name := range r.children(directory) {
		child := directory + "/" + name
		if least := r.number(child, "memory.min", 0); least != 0 && !isWithin(own.Directory, child) {
			reclaimable, _ := r.stat(child)
			bytes = Add(bytes, Sub(reclaimable, Sub(r.number(child, "memory.current", 0), least)))
		}
	}
	return bytes
}

func (r *Reader) available(directory string, own *Cgroup, limit, usage, reclaimable uint64) uint64 {
	if reclaimable != 0 {
		reclaimable = Sub(reclaimable, r.protectedCache(directory, own))
	}
	return Sub(limit, Sub(usage, reclaimable))
}

func (r *Reader) levelV1(directory string, own *Cgroup, withSwap bool) Level {
	level := Level{directory, r.number(directory, "memory.limit_in_bytes", Unlimited), Unlimited, Unlimited}
	// Only the real root has that file.
	hidesAncestors := directory == own.Mount && !r.exists(directory, "cgroup.sane_behavior")

	if level.Limit == Unlimited && !hidesAncestors {
		return level
	}
	reclaimable, inherited := r.stat(directory)
	if hidesAncestors {
		level.Limit = Min(level.Limit, inherited)
	}
	if level.Limit == Unlimited {
		return level
	}
	usage := r.number(directory, "memory.usage_in_bytes", 0)
	level.Available = r.available(directory, own, level.Limit, usage, reclaimable)
	if !withSwap {
		return level
	}
	if r.number(directory, "memory.swappiness", 1) == 0 {
		level.Swap = 0
	} else if both := r.number(directory, "memory.memsw.limit_in_bytes", Unlimited); both != Unlimited {
		used := r.number(directory, "memory.memsw.usage_in_bytes", 0)
		level.Swap = Sub(Sub(both, level.Limit), Sub(used, usage))
	}
	return level
}

func (r *Reader) maxOrHigh(directory, max, high string) uint64 {
	return Min(r.number(directory, max, Unlimited), r.number(directory, high, Unlimited))
}

func (r *Reader) levelV2(directory string, own *Cgroup, withSwap bool) Level {
	level := Level{directory, r.maxOrHigh(directory, "memory.max", "memory.high"), Unlimited, Unlimited}

	if withSwap {
		if swap := r.maxOrHigh(directory, "memory.swap.max", "memory.swap.high"); swap != Unlimited {
			level.Swap = Sub(swap, r.number(directory, "memory.swap.current", 0))
		}
	}
	if level.Limit == Unlimited {
		return level
	}
	reclaimable, _ := r.stat(directory)
	usage := r.number(directory, "memory.current", 0)
	level.Available = r.available(directory, own, level.Limit, usage, reclaimable)
	if withSwap && r.number("/proc/sys/vm", "swappiness", 1) == 0 {
		level.Swap = 0
	}
	return level
}
