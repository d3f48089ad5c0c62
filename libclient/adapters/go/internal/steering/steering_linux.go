// Package steering reports the heap's figures after each collection and on a timer, and makes the
// runtime follow the answer. It keeps no goroutine between two reports.
package steering

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"gcadvisor.invalid/gcadvisor/internal/advice"
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

const (
	// A program that ends before this, and before its first collection, pays for no measurement.
	firstReport = 10 * time.Millisecond
	// A new reason needs a new registration, so a setting that the program soon restores gets none.
	reasonLasts = Second
)

type steering struct {
	queued, stopped atomic.Bool

	sync.Mutex // guards the rest
	settings   advice.Settings
	timer      *time.Timer
	client     *advice.Client // nil until the first report
	knobs      knobs
	heap       heap
	defaults   defaults
	overrun    overrun
	deadlock   deadlockWatch
	reach      uint64
	untouched  untouched
	reason     string // as registered
	reasonTrue uint64 // when it last was
}

// isTestBinary matters because tests count goroutines and allocations.
func isTestBinary() bool {
	return len(os.Args) > 0 && strings.HasSuffix(os.Args[0], ".test") ||
		len(os.Args) > 1 && strings.HasPrefix(os.Args[1], "-test.")
}

// Start turns advice on. It opens no file.
func Start() {
	if isTestBinary() {
		return
	}
	settings, err := advice.ReadSettings()
	if err != nil {
		settings.Warn(err.Error() + "; running without advice")
		return
	}
	s := &steering{settings: settings}
	s.Lock()
	defer s.Unlock()
	s.heap.started = system.Now()
	s.knobs.claim()
	s.timer = time.AfterFunc(firstReport, s.run)
	runtime.SetFinalizer(&sentinel{s}, collected)
}

// A sentinel is garbage whose finalizer runs after each collection.
type sentinel struct{ *steering }

// collected must not hold up the program's own finalizers.
func collected(s *sentinel) {
	if s.stopped.Load() {
		return
	}
	runtime.SetFinalizer(s, collected)
	if !s.queued.Swap(true) {
		go s.run()
	}
}

func (s *steering) stop(why string) {
	s.stopped.Store(true)
	s.timer.Stop()
	s.knobs.restore()
	if s.client != nil {
		s.client.Close()
	}
	s.settings.Warn(why + "; running without advice")
}

func (s *steering) run() {
	s.Lock()
	defer s.Unlock()
	defer func() {
		if failure := recover(); failure != nil {
			s.stop(fmt.Sprint("internal error: ", failure))
		}
	}()
	s.queued.Store(false)
	if s.stopped.Load() {
		return
	}
	if s.client == nil && !s.heap.open() {
		s.stop(runtime.Version() + " is not a version that we know")
		return
	}
	s.timer.Stop()
	target := s.report()
	if s.obey(target.Order) {
		target.Wait = 0
	}
	// Without the timer, the next collection brings us back.
	if !s.deadlock.mayBeDeadlocked(s.heap.allocated, system.Now()) {
		s.timer.Reset(time.Duration(target.Wait))
	}
}

func (s *steering) register(now uint64) {
	reason := s.knobs.reason()

	if s.client == nil {
		s.client = advice.NewClient(s.settings, s.heap.started)
	} else if reason == s.reason {
		s.reasonTrue = now
		return
	} else if now-s.reasonTrue < reasonLasts {
		return
	}
	s.reason, s.reasonTrue = reason, now
	s.client.Register("go", reason)
}

func (s *steering) report() advice.Target {
	h, k, now := &s.heap, &s.knobs, system.Now()
	percent := uint64(defaultPercent)

	h.read(k, now)
	s.register(now)
	if k.percentByHand && k.percent >= 0 {
		percent = uint64(k.percent)
	}
	// The sizer deals in real memory, and the pacer counts untouched data too. The program may touch it at
	// any time, so it is discounted only while the default size bounds the heap.
	untouched := s.untouched.lasting(h)
	stock := s.defaults.size(h, percent, s.reach, untouched)
	if stock == 0 {
		untouched = 0
	}
	target := s.client.Report(advice.Report{
		Figures: policy.Figures{
			Live: h.live() - untouched, Used: Sub(h.used(), untouched), Heap: Sub(h.resident, untouched),
			Default: stock, Allocated: h.allocated,
			Collections: h.cycles, WholeCollections: h.cycles, CollectionTime: h.collectionTime,
		},
		Mapped:    h.mapped,
		MayBorrow: !k.percentByHand && !k.limitByHand,
	}, now)
	s.reach = target.Reach
	if target.Process != 0 {
		s.untouched.observe(h, target.Process)
	}

	// The percentage gives the target, and keeps up with growing data between two reports. The limit
	// only guards the share, since programs read it as the most that they may use.
	if k.areOverruled() {
		k.setPercent(defaultPercent)
		k.setLimit(uint64(k.firstLimit))
	} else {
		k.setLimit(Max(Add(target.Room, untouched), h.leastLimit()))
		k.setPercent(h.percentFor(s.overrun.limit(h, Add(target.Bytes, untouched), Add(target.Obtainable, untouched))))
	}
	return target
}

// obey returns true if it has collected.
func (s *steering) obey(order policy.Order) bool {
	switch {
	case order.Action == protocol.Continue, s.knobs.areOverruled() && order.Reason != protocol.Operator:
		return false
	case order.Action == protocol.Release:
		debug.FreeOSMemory()
	default:
		runtime.GC()
	}
	return true
}
