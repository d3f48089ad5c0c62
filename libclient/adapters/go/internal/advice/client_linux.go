// Package advice connects a sizer to the daemon, the local limits, the ledgers and the log file, as
// advice/client.c and advice/sizing.c do. Sizes are in bytes, and times in nanoseconds.
package advice

import (
	"syscall"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
)

// advice/client.c gives the reason for each of these.
const (
	measureAlone  = 20 * Millisecond
	measureJoined = 100 * Millisecond
	measureMax    = 400 * Millisecond
)

// A Client advises one heap. The caller provides the locking, and the time.
type Client struct {
	Settings
	exchange
	summary summaryLink

	sizer     policy.Sizer
	releasing protocol.Reason // why the heap was told to release, until it grows again
	pauseMax  uint64
	peakLive  uint64
	opened    uint64
	collected protocol.Decision // the last collection
	decisions uint64
	recent    [protocol.LogSlots]protocol.Decision

	limits        limits
	measurement   measurement
	measuredAlone bool // There was no daemon at that measurement, or it was late.
	measuredTime  uint64
	measuredHeap  uint64
	faults        uint64
	loan          loan
	conditions    policy.Conditions

	warnedOfLog, warnedOfHidden bool
}

type Report struct {
	policy.Figures
	Mapped    uint64 // the heap's address space
	MayBorrow bool   // false while the heap would not follow a target above its default size
}

type Target struct {
	Bytes      uint64
	Room       uint64 // the share, or the target if the heap must page
	Obtainable uint64 // what the heap could hold now, in memory and swap, if no other heap grew
	Reach      uint64 // the lowest limit plus swap: a process that needs more is killed
	Process    uint64 // the process's anonymous memory, if it was measured for this report; otherwise 0
	Order      policy.Order
	Wait       uint64 // until the next report, if no collection comes first
}

func NewClient(settings Settings, now uint64) *Client {
	return &Client{Settings: settings, sizer: policy.NewSizer(now), opened: now,
		summary: summaryLink{name: settings.summaryName}}
}

// Register must precede the first report. A further call makes the daemon see a new heap.
func (c *Client) Register(collector, reason string) {
	c.link.close()
	c.exchange = exchange{link: newLink(c.Settings.socket, c.Name, collector, reason)}
	if reason != "" {
		c.log("start on " + collector + ": " + reason)
	}
}

func (c *Client) Close() {
	c.link.close()
	c.summary.close()
	c.limits.keepLevels(0)
}

func (c *Client) record(decision protocol.Decision) {
	// A record holds the threshold that was in force until it.
	decision.Threshold = c.sizer.Target
	if decision.Action == protocol.Resize {
		decision.Threshold = decision.Before
	}
	if decision.Threshold == 0 {
		decision.Threshold = Unlimited
	}
	c.decisions++
	decision.Number, decision.Share = c.decisions, c.conditions.Share
	c.recent[decision.Number%protocol.LogSlots] = decision
	c.writeDecision(&decision)
	if c.logPath != "" {
		c.log(decision.String())
	}
}

func (c *Client) recordChange(action protocol.Action, reason protocol.Reason, before, after, now uint64) {
	c.record(protocol.Decision{Time: now, Action: action, Reason: reason, Before: before, After: after,
		Heap: c.sizer.Heap, Live: c.sizer.Live})
}

// recordProgress logs a collection and a release, by comparing the figures with the last ones.
func (c *Client) recordProgress(last policy.Figures, collection *protocol.Decision, now uint64) {
	s := &c.sizer

	c.peakLive = Max(c.peakLive, s.Live)
	if collection.Action == protocol.Collect {
		c.pauseMax = Max(c.pauseMax, collection.Pause)
		c.collected = *collection
		c.record(*collection)
	}
	if s.Heap > last.Heap && s.Allocated > last.Allocated {
		c.releasing = protocol.NoReason
	}
	if c.releasing != protocol.NoReason &&
		s.Heap+Max(policy.ReleaseMin, last.Heap/policy.ReleaseDivisor) < last.Heap {
		c.recordChange(protocol.Release, c.releasing, last.Heap, s.Heap, now)
	}
}

// pollDaemon returns true if the heap has just joined.
func (c *Client) pollDaemon(now uint64) bool {
	hadPage := c.page != nil

	switch c.poll(now) {
	case unchanged:
		return false
	case joined:
		for number := Sub(c.decisions, protocol.LogSlots) + 1; number <= c.decisions; number++ {
			c.writeDecision(&c.recent[number%protocol.LogSlots])
		}
		c.log("joined the daemon at " + c.address.Name)
		return true
	case refused:
		c.log("the daemon refused this heap: " + c.refusal())
	case lost:
		if hadPage {
			c.log("lost the daemon; measuring memory alone")
		}
	}
	c.forgetAdvice()
	return false
}

// measureIfDue leaves a process that has not grown for the measuring interval. One that has grown
// is measured at most every measureAlone, because Go may collect a thousand times a second.
func (c *Client) measureIfDue(mapped, now uint64) {
	var usage syscall.Rusage
	interval, age := Max(c.measurement.lookAgain, measureAlone), now-c.measuredTime

	if c.isJoined() {
		interval = Max(interval, measureJoined)
	}
	syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	faults := uint64(usage.Minflt) + uint64(usage.Majflt)
	grown := faults == 0 || faults != c.faults
	if !(c.sizer.Heap < c.measuredHeap-c.measuredHeap/policy.NotifyHeapDivisor ||
		grown && age >= measureAlone || age >= Min(interval, measureMax)) {
		return
	}
	// A daemon that is on time already allows for growing neighbours.
	floor := Unlimited
	if c.measuredAlone = !c.isJoined() || Sub(now, c.heard) > interval; c.measuredAlone {
		floor = c.sizer.Live
	}
	c.measurement = c.limits.measure(c.sizer.Heap, mapped, floor, now)
	c.faults, c.measuredTime, c.measuredHeap = faults, now, c.sizer.Heap
}

func noPoolBound(uint64) uint64 { return Unlimited }

// renewLoan returns what the heap may borrow.
func (c *Client) renewLoan(wanted, now uint64) uint64 {
	request := loanRequest{held: c.sizer.Surplus(), pool: policy.DefaultPool, ledgerOptional: true}
	most := Unlimited

	switch {
	case c.surplus != nil:
		request.pool = c.surplus
	case c.isJoined() && c.published.Lending != protocol.LendingNone:
		most = c.published.Loan
		if c.published.Lending == protocol.LendingConfigured {
			request.pool = noPoolBound
		}
	case c.measurement.hidden:
		most = 0
		// A daemon that is connected but has not published yet is assumed to see the limit. A program
		// that has not filled the first loan has lost nothing.
		if (c.isJoined() || !c.link.socket.Held) && !c.warnedOfHidden &&
			Min(wanted, c.sizer.Allocated) > policy.SurplusFirstLoan {
			c.warnedOfHidden = true
			c.Warn("its memory limit may be hidden, so it holds no more than by default; give it " +
				"the socket of a daemon that sees the limit, or GCADVISOR_SURPLUS")
		}
	default:
		request.ledgerOptional = false
	}
	request.wanted = Min(wanted, most)
	c.loan.renew(&c.limits, &request, now)
	return Min(c.loan.granted, request.wanted)
}

func (c *Client) updateConditions(wantedLoan, now uint64) {
	var offered *protocol.Grant
	m, live := &c.measurement, c.sizer.Live
	share, loan := m.share, c.renewLoan(wantedLoan, now)
	// No Go allocation can fail. So a cap that live data has filled gives way, or the program would
	// collect forever.
	limit := Max(c.Cap, policy.Assured(live))

	if c.isJoined() {
		offered = &c.published.Grant
	}
	share.Tight = share.Tight && c.measuredAlone
	if share = share.Choose(offered, live); share.ForcesPaging(live) {
		loan = 0
	}
	share = share.Capped(limit)
	c.conditions = policy.Conditions{Share: share.Bytes, Swap: share.Swap, Loan: loan, Cap: limit,
		Limit: m.limit, Available: m.available, Neighbour: m.neighbour, Outside: m.outside, Tight: share.Tight}
}

func (c *Client) statistics(wantedLoan, now uint64) protocol.Statistics {
	s, adaptive := &c.sizer, protocol.Policy{Kind: protocol.PolicyAdaptive}
	thresholds := protocol.Thresholds{Count: 1}

	thresholds.Bytes[0] = s.Target
	return protocol.Statistics{
		ChosenPolicy: adaptive, Policy: adaptive,
		Used: s.Used, Heap: s.Heap, Capacity: s.Heap, Live: s.Live, Floor: s.Live,
		Wanted: Min(s.Wanted(c.conditions.Loan), c.conditions.Cap), Cost: s.Cost(),
		Share: c.conditions.Share, Offered: c.published.Grant.Share, Cap: c.conditions.Cap,
		Target: s.Target, Collect: s.Target, Thresholds: thresholds,
		Collections: s.Collections, PauseTotal: s.CollectionTime, PauseMax: c.pauseMax,
		CgroupMoves: c.limits.cgroup.Moves, Decisions: c.decisions,
		Borrows: Number(s.Default != 0), Surplus: s.Surplus(), Loan: c.conditions.Loan, WantedLoan: wantedLoan,
		PeakLive: c.peakLive, Age: Max(Sub(now, c.opened), 1), WholeCollections: s.WholeCollections,
		CollectedFrom: c.collected.Before, CollectedTo: c.collected.After,
	}
}

// Report is gca_report_figures.
func (c *Client) Report(report Report, now uint64) Target {
	s, last, wantedLoan := &c.sizer, c.sizer.Figures, uint64(0)
	collection, _ := s.Observe(report.Figures, now)
	justJoined := c.pollDaemon(now)
	given := c.readAdvice(now)

	if report.MayBorrow {
		wantedLoan = s.WantedLoan()
	}
	c.measureIfDue(report.Mapped, now)
	c.updateConditions(wantedLoan, now)
	c.recordProgress(last, &collection, now)
	// A summary lowers only the target, since programs read the share as the most that they may use.
	held := c.conditions
	held.Share = Min(held.Share, c.summary.held(s.Live))
	if old := s.Target; s.Resize(&held) {
		c.recordChange(protocol.Resize, s.Reason, old, s.Target, now)
	}
	order := s.Order(&c.conditions, given, now)
	if order.Action == protocol.Release {
		c.releasing = order.Reason
	}
	statistics := c.statistics(wantedLoan, now)
	c.writeStatistics(&statistics, justJoined, c.conditions.Tight, now)
	c.summary.write(&c.registration, &statistics)

	// Nothing waits on the socket, so the page is read as often as the available memory demands.
	wait := Clamp(c.measurement.lookAgain, measureAlone, measureMax)
	if c.page == nil {
		wait = Min(wait, Sub(c.retry, now))
	} else if justJoined {
		wait = measureAlone
	}
	if c.summary.page != nil && s.Heap != last.Heap {
		wait = Min(wait, summaryReport)
	}
	room := c.conditions.Share
	if s.Reason == protocol.Paging {
		room = s.Target
	}
	measured, process := c.measurement.share, uint64(0)
	if c.measuredTime == now {
		process = c.measurement.process
	}
	return Target{Bytes: s.Target, Room: room, Obtainable: Add(measured.Bytes, measured.Swap), Process: process,
		Reach: Add(c.measurement.limit, measured.Swap), Order: order, Wait: wait}
}
