// The actions and reasons that a sizer gives, and the text of a decision.

package protocol

import (
	"fmt"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

type Action uint32

const (
	Continue Action = 0
	Collect  Action = 1
	Release  Action = 3
	Resize   Action = 6
)

type Reason uint32

const (
	NoReason    Reason = 0
	Runtime     Reason = 1
	BreakEven   Reason = 5
	Exhausted   Reason = 8
	Paging      Reason = 9
	HeapLimit   Reason = 10
	Idle        Reason = 11
	Operator    Reason = 12
	OverShare   Reason = 17
	Outside     Reason = 24
	DefaultSize Reason = 27
	ShareBound  Reason = 28
	LoanBound   Reason = 29
	Wanted      Reason = 30
)

var reasonWords = [...]string{
	Runtime:     "the program or its runtime chose to",
	BreakEven:   "a larger heap would no longer make the program faster",
	Exhausted:   "live data fills the share and there is no swap; the heap grows on rather than collect forever",
	Paging:      "live data fills the share; the heap pages rather than collect forever",
	HeapLimit:   "the heap has reached its hard cap",
	Idle:        "the program has gone idle and may hold memory for nothing",
	Operator:    "gcadvisorctl asked for it",
	OverShare:   "the heap holds more than its share allows",
	Outside:     "memory outside the heap has grown, and garbage may own it",
	DefaultSize: "the runtime's defaults give the heap this size",
	ShareBound:  "a larger heap would not fit in its share of memory",
	LoanBound:   "a larger heap would exceed the runtime's default size by more than its loan",
	Wanted:      "memory is wanted elsewhere, and data may have died",
}

func (d Decision) String() string {
	action, pause, context := "release", "", "threshold none"

	if d.Threshold != Unlimited {
		context = "threshold " + FormatSize(d.Threshold)
	}
	switch d.Action {
	case Collect:
		action = "collect"
		pause = fmt.Sprintf(" in %d.%d ms", d.Pause/Millisecond, d.Pause/(Millisecond/10)%10)
	case Resize:
		action, context = "resize", "live "+FormatSize(d.Live)
	}
	return fmt.Sprintf("%s %s -> %s%s (%s, share %s): %s", action, FormatSize(d.Before),
		FormatSize(d.After), pause, context, FormatSize(d.Share), reasonWords[d.Reason])
}
