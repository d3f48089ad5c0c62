// What the heap and the daemon tell each other through the page, as in advice/exchange.c.

package advice

import (
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
)

// advice/exchange.c gives the reason for each of these.
const (
	silence            = 4 * Second
	notifyGap          = 5 * Millisecond
	unreadDecisionsMax = protocol.LogSlots / 2
)

type exchange struct {
	link
	published       protocol.PublishedAdvice // the last valid copy
	sequence        uint64                   // of its slot
	heard           uint64                   // when the daemon last published; 0 if its advice does not apply
	notifiedTime    uint64
	notifiedFigures protocol.Statistics
}

func (e *exchange) isJoined() bool { return e.heard != 0 }

func (e *exchange) forgetAdvice() {
	e.published, e.sequence, e.heard = protocol.PublishedAdvice{}, 0, 0
}

// readAdvice returns the order from gcadvisorctl that came with new advice, if any.
func (e *exchange) readAdvice(now uint64) (order policy.Order) {
	var fresh protocol.PublishedAdvice

	if Sub(now, e.heard) > silence {
		e.heard = 0
	}
	if e.page == nil {
		return order
	}
	sequence := protocol.ReadSlot(e.page.Published[:], &fresh)
	if sequence == 0 || sequence == e.sequence || fresh.Grant.Share < protocol.ShareMin {
		return order
	}
	if fresh.ReleaseOrders != e.published.ReleaseOrders {
		order = policy.Order{Action: protocol.Release, Reason: protocol.Operator}
	} else if fresh.CollectOrders != e.published.CollectOrders {
		order = policy.Order{Action: protocol.Collect, Reason: protocol.Operator}
	}
	e.published, e.sequence, e.heard = fresh, sequence, now
	return order
}

func (e *exchange) writeDecision(decision *protocol.Decision) {
	if e.page != nil {
		protocol.WriteSlot(e.page.Log[decision.Number%protocol.LogSlots][:], decision)
	}
}

func (e *exchange) isNotificationDue(s *protocol.Statistics, tight bool) bool {
	before, offered := &e.notifiedFigures, e.published.Grant.Share
	step := before.Heap / policy.NotifyHeapDivisor
	needsChanged := Distance(s.Floor, before.Floor) > Sub(offered, s.Floor)/policy.NotifyLiveDivisor ||
		s.Heap > before.Heap+step

	return needsChanged && offered < s.Wanted || tight && s.Heap < before.Heap-step ||
		s.CgroupMoves != before.CgroupMoves || Sub(s.Decisions, e.published.DecisionsRead) >= unreadDecisionsMax
}

// writeStatistics notifies the daemon if its next pass would be too late. The daemon gives no share
// until it has seen the first statistics.
func (e *exchange) writeStatistics(s *protocol.Statistics, first, tight bool, now uint64) {
	if e.page == nil {
		return
	}
	protocol.WriteSlot(e.page.Statistics[:], s)
	if first || e.isJoined() && now >= e.notifiedTime+notifyGap && e.isNotificationDue(s, tight) {
		e.notify()
		e.notifiedTime, e.notifiedFigures = now, *s
	}
}
