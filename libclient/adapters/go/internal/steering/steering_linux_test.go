package steering

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"gcadvisor.invalid/gcadvisor/internal/advice"
	. "gcadvisor.invalid/gcadvisor/internal/base"
)

var kept []byte

func claimed(t *testing.T) *knobs {
	var k knobs

	t.Cleanup(func() {
		debug.SetGCPercent(defaultPercent)
		debug.SetMemoryLimit(math.MaxInt64)
	})
	k.claim()
	return &k
}

func TestLiveDataIsFoundWithoutItsMetricAndUnderALowLimit(t *testing.T) {
	var h heap
	k := claimed(t)

	kept = make([]byte, 40*MiB)
	defer func() { kept = nil }()
	h.open()
	h.complete = false
	k.setPercent(300)
	k.setLimit(80 * MiB)
	runtime.GC()
	runtime.KeepAlive(make([]byte, 12*MiB))
	h.read(k, Second)
	if h.marked < 40*MiB || h.marked > 42*MiB || debug.SetMemoryLimit(-1) != tagged(80*MiB) {
		t.Errorf("marked %d, limit %d", h.marked, debug.SetMemoryLimit(-1))
	}
}

func TestASettingBetweenOurLookAndOurChangeSurvives(t *testing.T) {
	k := claimed(t)

	debug.SetGCPercent(50)
	debug.SetMemoryLimit(GiB)
	k.setPercent(300)
	k.setLimit(80 * MiB)
	if !k.percentByHand || !k.limitByHand || debug.SetGCPercent(50) != 50 || debug.SetMemoryLimit(-1) != GiB {
		t.Errorf("%+v", k)
	}
}

func TestAPanicOfOursRestoresTheDefaults(t *testing.T) {
	// With a client, the metrics count as opened, so reading them panics.
	s := steering{knobs: *claimed(t), client: advice.NewClient(advice.Settings{}, 0), timer: time.NewTimer(time.Hour)}

	s.knobs.setPercent(300)
	s.run()
	if !s.stopped.Load() || debug.SetGCPercent(100) != 100 || debug.SetMemoryLimit(-1) != math.MaxInt64 {
		t.Errorf("%+v", s.knobs)
	}
}

func TestTheDefaultsFailOnlyAfterAWholeCycleOutOfReach(t *testing.T) {
	var d defaults
	h := heap{marked: 150 * MiB}

	for _, step := range []struct{ allocated, reach, size uint64 }{
		{0, 400, 300}, {160, 250, 300}, {300, 250, 300}, {320, 250, 0}, {330, 250, 0}, {340, 400, 300},
	} {
		h.allocated = step.allocated * MiB
		if size := d.size(&h, defaultPercent, step.reach*MiB, 0); size != step.size*MiB {
			t.Errorf("%+v gives %d MiB", step, size/MiB)
		}
	}
}

func TestOnlyWaitsForOtherGoroutinesMayBeADeadlock(t *testing.T) {
	for state, expected := range map[string]bool{"chan receive": true, "select (no cases)": true,
		"sync.Mutex.Lock, 2 minutes": true, "IO wait": false, "sleep": false, "syscall": false, "runnable": false} {
		traces := "goroutine 9 [running]:\nf()\n\ngoroutine 1 [chan send]:\ng()\n\ngoroutine 2 [" + state + "]:\nh()\n"
		if allOthersWait([]byte(traces)) != expected {
			t.Error(state)
		}
	}
}

// Garbage of ours would make an idle program look active, and make a report wait for the collector.
func TestAnIdleReportAllocatesAlmostNothing(t *testing.T) {
	const rounds, gap, bytesMax = 5, 25 * time.Millisecond, 8 * KiB // for the children of a v2 cgroup
	var before, after runtime.MemStats

	t.Setenv("GCADVISOR_SOCKET", t.TempDir()+"/socket")
	settings, _ := advice.ReadSettings()
	s := steering{knobs: *claimed(t), settings: settings}
	s.heap.open()
	s.report()
	defer s.client.Close()
	runtime.ReadMemStats(&before)
	for i := 0; i < rounds; i++ {
		time.Sleep(gap)
		s.report()
	}
	runtime.ReadMemStats(&after)
	if each := (after.TotalAlloc - before.TotalAlloc) / rounds; each > bytesMax {
		t.Errorf("%d bytes each", each)
	}
}

func TestGrowingDataLeavesRoomForItsOverrunUntilItStops(t *testing.T) {
	var o overrun
	var h heap

	for _, step := range []struct{ marked, allocated, target, aim uint64 }{
		{20, 20, 40, 40}, {80, 80, 160, 100}, {110, 110, 220, 100}, {112, 130, 220, 198},
	} {
		h.markedBefore, h.marked, h.allocated, h.cycles = h.marked, step.marked*MiB, step.allocated*MiB, h.cycles+1
		if aim := o.limit(&h, step.target*MiB, 220*MiB); Distance(aim, step.aim*MiB) > MiB/4 {
			t.Errorf("%+v gives %d MiB", step, aim/MiB)
		}
	}
}

func TestARestoredPercentageIsNoticedUnderALimitSetByHand(t *testing.T) {
	var h heap
	k := claimed(t)

	h.open()
	h.complete = false
	saved := debug.SetGCPercent(-1)
	debug.SetMemoryLimit(GiB)
	h.read(k, Second)
	wasOff := k.percent < 0
	debug.SetGCPercent(saved)
	h.read(k, Second)
	if !wasOff || k.percentByHand {
		t.Errorf("%+v", k)
	}
}
