// Translates between sizes in bytes and the settings of Go's pacer.

package steering

import (
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
)

// Under a memory limit, the pacer aims below it by max(min, percent) of the heap.
const (
	pacerMarginMin     = MiB
	pacerMarginPercent = 3
)

// live is what no collection can free.
func (h *heap) live() uint64 { return h.marked + h.overhead }

// used leaves out dead objects that are still to be swept.
func (h *heap) used() uint64 {
	return Min(h.resident-h.free, h.live()+h.holes+h.allocated-h.cycleStart)
}

// sizeAt is what the runtime holds at the end of a cycle with this percentage.
func (h *heap) sizeAt(percent uint64) uint64 {
	return h.overhead + Max(h.marked+Scale(h.marked+h.roots, float64(percent)/100), minimumHeap*percent/100)
}

// percentFor is the inverse of sizeAt.
func (h *heap) percentFor(size uint64) uint64 {
	goal := Sub(size, h.overhead)

	return Min(Scale(Sub(goal, h.marked), 100/float64(h.marked+h.roots+1)), Scale(goal, 100.0/minimumHeap))
}

// leastLimit is the lowest memory limit that leaves the sizer's least headroom. Under a lower one
// the pacer would start each collection as soon as the last had ended. All that is allocated during a
// collection counts as marked, so data is believed to fill the share only if two of them say so.
func (h *heap) leastLimit() uint64 {
	marked := Min(h.marked, h.markedBefore)

	return policy.LeastSize(marked+h.overhead) + h.holes + Max(pacerMarginMin, marked/100*pacerMarginPercent)
}

// defaults follows whether the program would still be running with Go's defaults.
type defaults struct {
	outOfReach   bool
	since        uint64 // the total allocation when it was first seen to be so
	failedWithin uint64 // the memory in which it would have been killed, or 0
}

// size leaves out the untouched data. It is 0 once it has been out of reach for a whole cycle of its own.
func (d *defaults) size(h *heap, percent, reach, untouched uint64) uint64 {
	size := h.sizeAt(percent) - untouched

	if fits := reach == 0 || size <= reach; fits || !d.outOfReach {
		d.outOfReach, d.since = !fits, h.allocated
	} else if h.allocated-d.since > h.sizeAt(percent)-h.live() {
		d.failedWithin = Max(d.failedWithin, reach)
	}
	if reach != 0 && reach <= d.failedWithin {
		return 0
	}
	return size
}
