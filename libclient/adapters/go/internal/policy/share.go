// Follows policy/share.c for the policy "adaptive", and the division of a pool in advice/ledger.h.

package policy

import (
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
)

type Share struct {
	Bytes, Swap uint64
	Tight       bool
}

// Assured is the size that a heap may have whatever the daemon offers.
func Assured(live uint64) uint64 { return Add(live, live/assuredDivisor) }

// Choose lowers a measured share to the daemon's offer, which is nil without a daemon.
func (s Share) Choose(offered *protocol.Grant, live uint64) Share {
	if offered != nil {
		s = Share{Min(s.Bytes, Max(offered.Share, Assured(live))), Min(s.Swap, offered.Swap),
			s.Tight || offered.Tight != 0}
	}
	s.Bytes = Clamp(s.Bytes, protocol.ShareMin, shareMax)
	return s
}

func (s Share) ForcesPaging(live uint64) bool {
	return s.Swap != 0 && s.Bytes < Add(live, live/minHeadroomDivisor)
}

// Capped applies a hard cap, as gca_scheduler_grant does.
func (s Share) Capped(limit uint64) Share {
	if limit < s.Bytes {
		s.Bytes, s.Swap = Max(limit, protocol.ShareMin), 0
	}
	return s
}

func DefaultPool(limit uint64) uint64 {
	if limit == Unlimited {
		return Unlimited
	}
	return limit / surplusDivisor
}

// A Tally has the sums over the other borrowers under one limit.
type Tally struct{ Borrowers, Wanted, Held uint64 }

func (others Tally) Offer(pool uint64) uint64 {
	return Min(Sub(pool, others.Held), Max(pool/(others.Borrowers+1), Sub(pool, others.Wanted)))
}
