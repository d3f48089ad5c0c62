// The pacer expects as much live data as it found last time. While data grows, the program goes on
// allocating as the rest is marked, and the heap overruns its goal, whatever the memory limit. This
// leaves room for that.

package steering

import . "gcadvisor.invalid/gcadvisor/internal/base"

const (
	// Data is growing if more than 1/divisor of a cycle's allocation survives. Steady data varies by less.
	growthDivisor = 8
	// A cycle with almost no headroom still grows by this factor. One such may follow an overrun.
	leastOverrun = 1.1
	// Marking starts with at most this part of the headroom left.
	runway = 0.3
	// Assists keep what is allocated during marking below about this part of what is marked.
	allocatedPerMarked = 0.3
)

type overrun struct {
	cycles, allocated uint64 // at the last collection
	aim               uint64 // the size that was last set
	worst             uint64 // in percent of the aim, since data began to grow; otherwise 0
}

// sudden is the overrun if all that a cycle allocates before marking turns out to be alive. The pacer then
// marks that too, while the program allocates at the rate that was planned for the known data.
func sudden(live, headroom uint64) uint64 {
	planned := Min(Scale(headroom, runway), Scale(live, allocatedPerMarked))

	return Scale(planned, (1-runway)*float64(headroom)/float64(live+1))
}

// limit lowers a target so far that a sudden overrun, or the worst recent one, would still fit in what is obtainable.
func (o *overrun) limit(h *heap, target, obtainable uint64) uint64 {
	if h.cycles != o.cycles {
		if Sub(h.marked, h.markedBefore) <= (h.allocated-o.allocated)/growthDivisor {
			o.worst = 0
		} else if o.aim != 0 {
			o.worst = Max(o.worst, 100*Max(h.live(), o.aim)/o.aim)
		}
		o.cycles, o.allocated = h.cycles, h.allocated
	}
	target = Min(target, obtainable-sudden(h.live(), Sub(obtainable, h.live())))
	if o.worst != 0 {
		target = Min(target, Scale(obtainable, 100/(leastOverrun*float64(o.worst))))
	}
	o.aim = Max(target, h.live())
	return target
}
