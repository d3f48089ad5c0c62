// Package protocol has the messages and the shared page of protocol 1. The headers in
// libclient/protocol explain each field. Sizes are in bytes, and times in nanoseconds.
package protocol

const (
	Version       = 1
	DefaultSocket = "/run/gcadvisor/socket"

	MessageRefusal  = 1
	MessageRegister = 2
	MessageWelcome  = 3
	MessageNotify   = 5

	PolicyAdaptive = 1

	LendingNone       = 0
	LendingConfigured = 2

	ShareMin = 256 << 10
	LogSlots = 24
)

type Header struct {
	Version, Type uint16
	Size          uint32
}

type Refusal struct {
	Header Header
	Text   [248]byte
}

type Registration struct {
	Header          Header
	Name            [64]byte
	Collector       [32]byte
	CollectorReason [192]byte
}

type Policy struct{ Kind, Divisor uint32 }

type Thresholds struct {
	Count uint64
	Bytes [12]uint64
}

type Grant struct {
	Policy             Policy
	Share, Swap, Tight uint64
	Thresholds         Thresholds
}

type PublishedAdvice struct {
	Heartbeat                    uint64
	Grant                        Grant
	CollectOrders, ReleaseOrders uint64
	DecisionsRead, Paging        uint64
	Lending, Loan                uint64
}

type Statistics struct {
	ChosenPolicy, Policy              Policy
	Used, Heap, Capacity, Live, Floor uint64
	Wanted, Cost                      uint64
	Share, Offered, Cap, Collect      uint64
	Collections, PauseTotal, PauseMax uint64
	CgroupMoves, Decisions            uint64
	Thresholds                        Thresholds
	Borrows, Surplus                  uint64
	Loan, WantedLoan                  uint64
	Target                            uint64
	PeakLive, Age                     uint64
	WholeCollections                  uint64
	CollectedFrom, CollectedTo        uint64
}

type Decision struct {
	Number, Time              uint64
	Action                    Action
	Reason                    Reason
	Before, After, Heap, Live uint64
	Threshold, Share          uint64
	Request, Pause            uint64
}

type Page struct {
	Published, Statistics [64]uint64
	Log                   [LogSlots][16]uint64
}

type SummaryPage struct {
	Statistics                           [64]uint64
	InheritedCollections, InheritedPause uint64
	// A heap that takes a target size gets no orders.
	CollectOrders uint64
	Held          uint64
}
