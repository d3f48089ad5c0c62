// Borrows under every limit at once, as advice/loan.c does.

package advice

import . "gcadvisor.invalid/gcadvisor/internal/base"

// advice/loan.c gives the reason for each of these.
const (
	renewal            = 100 * Millisecond
	renewalPerBorrower = Millisecond
)

type loan struct {
	granted          uint64
	wanted, recorded uint64 // the entry in each ledger
	pool, due        uint64
}

type loanRequest struct {
	wanted, held   uint64
	pool           Amount
	ledgerOptional bool // The daemon or the user has approved the loan.
}

func (l *limits) ledgerPath(level *level) string {
	switch {
	case level.directory != "":
		return level.directory + "/memory.stat"
	case l.cgroup.Directory != "":
		return l.cgroup.Mount + "/cgroup.procs"
	}
	return "/proc/meminfo"
}

func (loan *loan) writeEntries(limits *limits, held uint64) (complete bool) {
	loan.recorded, complete = held, true
	for i := range limits.levels {
		level := &limits.levels[i]
		if loan.wanted == 0 && held == 0 {
			level.ledger.Close()
		} else if !level.ledger.Write(loan.wanted, held) {
			complete = level.ledger.Open(limits.ledgerPath(level)) &&
				level.ledger.Write(loan.wanted, held) && complete
		}
	}
	return complete
}

func (loan *loan) lowestOffer(limits *limits, request *loanRequest, now uint64) uint64 {
	offer := loan.wanted

	loan.due = now + renewal
	for i := 0; i < len(limits.levels) && offer != 0; i++ {
		others, ok := limits.levels[i].ledger.Tally()
		if !ok && !request.ledgerOptional {
			offer = 0
		}
		offer = Min(offer, others.Offer(request.pool(limits.levels[i].limit)))
		loan.due += others.Borrowers * renewalPerBorrower
	}
	return offer
}

func (loan *loan) renew(limits *limits, request *loanRequest, now uint64) {
	pool := request.pool(limits.last.limit)
	wanted, before := Min(request.wanted, pool), loan.recorded

	if wanted <= loan.wanted && pool == loan.pool && now < loan.due {
		return
	}
	loan.wanted, loan.pool, loan.granted = wanted, pool, 0
	written := loan.writeEntries(limits, before) || request.ledgerOptional
	if offer := loan.lowestOffer(limits, request, now); written {
		loan.granted = offer
	}
	// Two processes may take the same free part at once, so each writes first and then reads again.
	if loan.granted > before {
		loan.writeEntries(limits, loan.granted)
		loan.granted = Min(loan.granted, loan.lowestOffer(limits, request, now))
	}
	if held := Max(loan.granted, Min(request.held, before)); held != loan.recorded {
		loan.writeEntries(limits, held)
	}
}
