// Sets the GC percentage and the memory limit, and notices when somebody else has set them.

package steering

import (
	"math"
	"os"
	"runtime/debug"
	"strconv"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

// A program may restore a value that it saved long ago, so each of ours must stay recognisable.
const (
	// Our limits end in these bits. A computed limit does so once in 65,536 times.
	limitTagMask = 1<<16 - 1
	limitTag     = 0xad71
	noLimit      = math.MaxInt64&^limitTagMask | limitTag

	defaultPercent = 100
	// With Go's minimum heap, this allows 4 GiB of headroom. It also bounds the set of our percentages.
	percentMax = 100_000
)

type knobs struct {
	percent                    int // as last seen or set; negative if collection is off
	percentByHand, limitByHand bool
	limit                      int64 // as last seen or set

	firstLimit  int64        // from the environment
	ourPercents map[int]bool // all that we have set
}

func tagged(bytes uint64) int64 { return int64(Min(bytes, noLimit))&^limitTagMask | limitTag }

// unusual rounds a percentage up to one that people seldom choose.
func unusual(percent uint64) int {
	percent = Min(percent, percentMax) | 1
	if percent == 1 || percent%5 == 0 {
		percent += 2
	}
	return int(percent)
}

// claim replaces the defaults with nearly equal values of ours. Otherwise we could not tell when the
// program sets a default by hand.
func (k *knobs) claim() {
	limit := os.Getenv("GOMEMLIMIT")

	k.ourPercents = map[int]bool{}
	k.firstLimit = debug.SetMemoryLimit(-1)
	k.limit = k.firstLimit
	// A package that was initialised earlier may have set either knob.
	if limit == "" && k.limit == math.MaxInt64 || limit == os.Getenv("GCADVISOR_GOMEMLIMIT") && limit == strconv.FormatInt(k.limit, 10) {
		k.swapLimit(tagged(uint64(k.limit)))
	}
	k.percent = debug.SetGCPercent(defaultPercent)
	if k.percent == defaultPercent && os.Getenv("GOGC") == "" {
		k.setPercent(defaultPercent)
	} else {
		debug.SetGCPercent(k.percent)
	}
	k.look(k.percent)
}

// look takes the percentage in force.
func (k *knobs) look(percent int) {
	k.percent, k.percentByHand = percent, !k.ourPercents[percent]
	k.limit = debug.SetMemoryLimit(-1)
	k.limitByHand = k.limit&limitTagMask != limitTag
}

// swap sets a knob that is expected to hold `old`, and undoes that if the program has changed it.
// Go has no compare-and-swap for them, so the undoing is checked in the same way.
func swap[T comparable](set func(T) T, old, value T) T {
	for {
		found := set(value)
		if found == old {
			return value
		}
		old, value = value, found
	}
}

func (k *knobs) swapLimit(limit int64) {
	if limit != k.limit {
		k.limit = swap(debug.SetMemoryLimit, k.limit, limit)
		k.limitByHand = k.limit&limitTagMask != limitTag
	}
}

func (k *knobs) setLimit(bytes uint64) {
	if !k.limitByHand {
		k.swapLimit(tagged(bytes))
	}
}

func (k *knobs) setPercent(wanted uint64) {
	if percent := unusual(wanted); !k.percentByHand && percent != k.percent {
		k.ourPercents[percent] = true
		k.percent = swap(debug.SetGCPercent, k.percent, percent)
		k.percentByHand = !k.ourPercents[k.percent]
	}
}

// restore gives each knob that is still ours the value that it would have without advice.
func (k *knobs) restore() {
	if !k.percentByHand {
		k.percent = swap(debug.SetGCPercent, k.percent, defaultPercent)
	}
	if !k.limitByHand {
		k.swapLimit(k.firstLimit)
	}
}

// areOverruled is true if the user has chosen the heap's size, and not only its rate of growth.
func (k *knobs) areOverruled() bool { return k.limitByHand || k.percent < 0 }

// reason is what `gcadvisorctl status` says about the heap.
func (k *knobs) reason() string {
	switch {
	case k.limitByHand:
		return "its memory limit was set by hand (GOMEMLIMIT), and wins over advice"
	case k.percent < 0:
		return "its collector was turned off by hand (GOGC), which wins over advice"
	case k.percentByHand:
		return "its GC percentage was set by hand (GOGC), so advice sets only its memory limit"
	}
	return ""
}
