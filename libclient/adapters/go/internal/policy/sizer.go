// Follows policy/sizer.c, function by function.

package policy

import (
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
)

// Figures is struct gca_figures.
type Figures struct {
	Live, Used, Heap, Default, Allocated          uint64
	Collections, WholeCollections, CollectionTime uint64
}

type Conditions struct {
	Share, Swap, Loan, Cap               uint64
	Limit, Available, Neighbour, Outside uint64
	Tight                                bool
}

type Order struct {
	Action protocol.Action
	Reason protocol.Reason
}

type Sizer struct {
	Figures
	Target uint64
	Reason protocol.Reason

	sums                         struct{ allocated, mutatorTime, collectionTime, collections float64 }
	cycleStart, active, released moment
	wholeTime, wholePause        uint64
	bestShare                    uint64
	cycleOutside, leastOutside   uint64
	lowYields                    uint64
	ordered                      protocol.Reason
	wasTight                     bool
}

type moment struct{ time, allocated uint64 }

type bound struct {
	bytes  uint64
	reason protocol.Reason
}

func lower(a, b bound) bound {
	if b.bytes < a.bytes {
		return b
	}
	return a
}

func NewSizer(now uint64) Sizer {
	return Sizer{cycleStart: moment{time: now}, active: moment{time: now}, wholeTime: now,
		cycleOutside: Unlimited, leastOutside: Unlimited}
}

func corrected(f, last Figures) Figures {
	f.Used = Max(f.Used, f.Live)
	f.Heap = Max(f.Heap, f.Used)
	f.Allocated = Max(f.Allocated, last.Allocated)
	f.WholeCollections = Max(f.WholeCollections, last.WholeCollections)
	f.Collections = Max(Max(f.Collections, f.WholeCollections), last.Collections)
	f.CollectionTime = Max(f.CollectionTime, last.CollectionTime)
	return f
}

func (s *Sizer) endCycle(collections, pause, now uint64) {
	elapsed := Sub(now, s.cycleStart.time)
	mutator := Max(Sub(elapsed, pause), elapsed/mutatorMinDivisor)
	kept := ratesSmoothing / float64(Add(ratesSmoothing, elapsed))

	s.sums.allocated = s.sums.allocated*kept + float64(s.Allocated-s.cycleStart.allocated)
	s.sums.mutatorTime = s.sums.mutatorTime*kept + float64(mutator)
	s.sums.collectionTime = s.sums.collectionTime*kept + float64(pause)
	s.sums.collections = s.sums.collections*kept + float64(collections)
	s.cycleStart = moment{now, s.Allocated}
	s.cycleOutside = Unlimited
}

func (s *Sizer) endWholeCycle(liveBefore, pause, now uint64) {
	if Sub(liveBefore, s.Live) >= s.Live/lowYieldDivisor+lowYieldFixed {
		s.lowYields = 0
	}
	s.wholeTime, s.wholePause = now, pause
	s.bestShare = 0
	s.ordered = protocol.NoReason
}

func (s *Sizer) Observe(figures Figures, now uint64) (record protocol.Decision, collected bool) {
	last := s.Figures

	s.Figures = corrected(figures, last)
	if s.Allocated-s.active.allocated >= ProgressBytes {
		s.active = moment{now, s.Allocated}
	}
	collections := s.Collections - last.Collections
	wholes := s.WholeCollections - last.WholeCollections
	pause := s.CollectionTime - last.CollectionTime
	if collections == 0 {
		s.CollectionTime = last.CollectionTime
		return record, false
	}
	record = protocol.Decision{
		Time:   now,
		Action: protocol.Collect,
		Reason: s.Reason,
		Before: Max(Add(last.Used, (s.Allocated-last.Allocated)/collections), s.Used),
		After:  s.Used,
		Heap:   s.Heap,
		Live:   s.Live,
		Pause:  pause / collections,
	}
	if wholes != 0 && s.ordered != protocol.NoReason {
		record.Reason = s.ordered
	} else if s.Reason == protocol.NoReason {
		record.Reason = protocol.Runtime
	}
	s.endCycle(collections, pause, now)
	if wholes != 0 {
		record.After = s.Live
		s.endWholeCycle(last.Live, pause/wholes, now)
	}
	return record, true
}

func (s *Sizer) Cost() uint64 {
	if !(s.sums.mutatorTime > 0 && s.sums.collections > 0) {
		return 0
	}
	return FromFloat(s.sums.allocated / s.sums.mutatorTime * (s.sums.collectionTime / s.sums.collections))
}

func (s *Sizer) breakEven() bound {
	bytes := Add(s.Live, Max(SquareRoot(s.Cost())*SquareRoot(targetPrice), headroomFloor))

	if bytes < s.Default {
		return bound{s.Default, protocol.DefaultSize}
	}
	return bound{bytes, protocol.BreakEven}
}

func (s *Sizer) loanBound(loan uint64) bound {
	net := Sub(loan, surplusOwn)

	if s.Default == 0 {
		return bound{Unlimited, protocol.LoanBound}
	}
	return bound{Add(s.Default, net-net/surplusTablesDivisor), protocol.LoanBound}
}

func (s *Sizer) Wanted(loan uint64) uint64 { return lower(s.breakEven(), s.loanBound(loan)).bytes }

func (s *Sizer) WantedLoan() uint64 {
	beyond := s.breakEven().bytes - s.Default

	if s.Default == 0 || beyond == 0 {
		return 0
	}
	return Add(Add(beyond, beyond/(surplusTablesDivisor-1)+1), surplusOwn)
}

func (s *Sizer) Surplus() uint64 {
	if s.Default == 0 {
		return 0
	}
	return Sub(s.Heap, s.Default)
}

// LeastSize is the size below which a heap would do nothing but collect.
func LeastSize(live uint64) uint64 {
	return Add(live, Max(targetHeadroomMin, live/targetHeadroomDivisor))
}

func (s *Sizer) shareBound(c *Conditions) bound {
	least, stock := LeastSize(s.Live), s.Default

	if c.Share >= least {
		return bound{c.Share, protocol.ShareBound}
	}
	if stock == 0 {
		stock = s.breakEven().bytes
	}
	if paged := Min(stock, Add(s.Live, c.Swap/swapDivisor)); paged > least {
		return bound{paged, protocol.Paging}
	}
	return bound{least, protocol.Exhausted}
}

func exceeds(bytes, limit uint64) bool { return bytes > Add(limit, limit/slackDivisor) }

func (s *Sizer) Resize(c *Conditions) (changed bool) {
	loan := s.loanBound(c.Loan)

	loan.bytes = Max(loan.bytes, LeastSize(s.Live))
	memory := lower(bound{c.Cap, protocol.HeapLimit}, s.shareBound(c))
	top, best, old := lower(memory, loan), lower(memory, lower(s.breakEven(), loan)), s.Target

	s.Reason = best.reason
	if old != 0 && old <= c.Cap && !exceeds(old, top.bytes) &&
		Distance(old, best.bytes) <= Sub(best.bytes, s.Live)/targetStepDivisor {
		return false
	}
	s.Target = best.bytes
	return best.bytes != old
}

func (s *Sizer) hasWaited(elapsed, least uint64, pauses float64, doublings uint64) bool {
	return elapsed>>doublings >= Max(least, Scale(s.wholePause, pauses))
}

func (s *Sizer) hasOutsideGrown(c *Conditions) bool {
	least := c.Limit / outsideNoiseDivisor
	defaultWouldHaveCollected := s.Default != 0 &&
		s.Allocated-s.cycleStart.allocated > Sub(s.Default, s.Live)

	return c.Outside-s.leastOutside > Max(c.Available, least) ||
		defaultWouldHaveCollected && c.Outside-s.cycleOutside > least
}

func (s *Sizer) releaseDue(c *Conditions, now uint64) protocol.Reason {
	quiet, since := Sub(now, s.active.time), Sub(now, s.wholeTime)
	idle := s.hasWaited(quiet, idleTime, idlePauses, 0)
	soon := s.hasWaited(since, idleTightTime, idleTightPauses, s.lowYields)

	if c.Tight {
		idle = s.hasWaited(quiet, idleTightTime, idleTightPauses, 0)
	}
	switch {
	case s.Heap < idleHeapMin:
		return protocol.NoReason
	case idle && s.released.time <= s.active.time &&
		(c.Tight || s.Allocated-s.released.allocated >= idleHeapMin):
		return protocol.Idle
	case c.Tight && Sub(c.Share, s.Live) < Sub(s.bestShare, s.Live)/idleUrgentDivisor &&
		exceeds(s.bestShare, c.Share) && s.hasWaited(since, 0, idleUrgentPauses, 0):
		return protocol.Wanted
	case soon && exceeds(s.Heap, Max(c.Share, s.Target)):
		return protocol.OverShare
	case !c.Tight || c.Neighbour < c.Limit/neighboursDivisor:
		return protocol.NoReason
	case idle && soon, !idle && s.hasWaited(since, idleTime, idlePauses, s.lowYields):
		return protocol.Wanted
	}
	return protocol.NoReason
}

func (s *Sizer) Order(c *Conditions, given Order, now uint64) Order {
	order := given

	if c.Tight && !s.wasTight {
		s.lowYields = 0
	}
	s.wasTight = c.Tight
	s.bestShare = Max(s.bestShare, c.Share)
	s.cycleOutside = Min(s.cycleOutside, c.Outside)
	s.leastOutside = Min(s.leastOutside, c.Outside)

	if order.Reason == protocol.NoReason {
		order = Order{protocol.Release, s.releaseDue(c, now)}
	}
	if order.Reason == protocol.NoReason && s.hasOutsideGrown(c) {
		order = Order{protocol.Collect, protocol.Outside}
	}
	if order.Reason == protocol.NoReason {
		return Order{}
	}
	s.lowYields = Min(s.lowYields+1, idleDoublingsMax)
	s.ordered = order.Reason
	s.wholeTime = now
	s.bestShare = 0
	s.cycleOutside, s.leastOutside = Unlimited, Unlimited
	if order.Action == protocol.Release {
		s.released = moment{now, s.Allocated}
	}
	return order
}
