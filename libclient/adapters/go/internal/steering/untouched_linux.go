// Go counts data as resident even if the program never touches it, as with a ballast. This finds out how
// much, from what the process really holds.

package steering

import . "gcadvisor.invalid/gcadvisor/internal/base"

// Parts of Go's own tables are untouched too. Less than this is taken for those.
const untouchedMin = 16 * MiB

type untouched struct {
	cycles             uint64
	least, leastBefore uint64 // in this cycle and in the one before
}

func (u *untouched) observe(h *heap, process uint64) {
	bytes := Sub(h.resident, process)

	if h.cycles != u.cycles {
		u.cycles, u.leastBefore, u.least = h.cycles, u.least, bytes
	}
	u.least = Min(u.least, bytes)
}

// lasting counts only what stayed untouched for a whole cycle, since a new buffer is soon filled.
func (u *untouched) lasting(h *heap) uint64 {
	if bytes := Min(h.marked, Min(u.least, u.leastBefore)); bytes >= untouchedMin {
		return bytes
	}
	return 0
}
