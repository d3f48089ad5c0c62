// Reads the runtime's metrics, and works out those that Go 1.19 lacks.

package steering

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	. "gcadvisor.invalid/gcadvisor/internal/base"
)

// Indexes of the metrics. Go 1.19 has those before firstOptional.
const (
	mappedMetric = iota
	releasedMetric
	freeMetric
	unusedMetric
	objectsMetric
	allocatedMetric
	cyclesMetric
	goalMetric
	liveMetric
	stackMetric
	globalsMetric
	percentMetric
	gcTimeMetric
	idleTimeMetric

	firstOptional = liveMetric
)

var metricNames = [...]string{
	mappedMetric:    "/memory/classes/total:bytes",
	releasedMetric:  "/memory/classes/heap/released:bytes",
	freeMetric:      "/memory/classes/heap/free:bytes",
	unusedMetric:    "/memory/classes/heap/unused:bytes",
	objectsMetric:   "/memory/classes/heap/objects:bytes",
	allocatedMetric: "/gc/heap/allocs:bytes",
	cyclesMetric:    "/gc/cycles/total:gc-cycles",
	goalMetric:      "/gc/heap/goal:bytes",
	liveMetric:      "/gc/heap/live:bytes",
	stackMetric:     "/gc/scan/stack:bytes",
	globalsMetric:   "/gc/scan/globals:bytes",
	percentMetric:   "/gc/gogc:percent",
	gcTimeMetric:    "/cpu/classes/gc/total:cpu-seconds",
	idleTimeMetric:  "/cpu/classes/gc/mark/idle:cpu-seconds",
}

const (
	// The pacer's goal is at least this, times the percentage.
	minimumHeap = 4 * MiB
	// With no memory limit, only a collector that is off has a higher goal.
	goalMax = 1 << 60
	// ReadMemStats stops the world, so it is called at most this often, and only after a collection.
	timingGap = 250 * Millisecond
)

// A heap holds the last reading.
type heap struct {
	mapped, resident, free uint64
	holes                  uint64 // unused slots in spans that hold objects
	overhead               uint64 // stacks, and the runtime's own tables
	marked, roots          uint64 // of the last collection
	markedBefore           uint64 // by the one before
	allocated, cycles      uint64
	cycleStart             uint64 // the total allocation when the last collection was noticed
	collectionTime         uint64 // the collector's CPU time, less idle time, for each processor

	samples  [len(metricNames)]metrics.Sample
	complete bool // The runtime has the optional metrics too.

	// For a runtime that lacks them.
	started      uint64
	timed        struct{ time, cycles, total uint64 }
	timePerCycle uint64
	statistics   *runtime.MemStats
}

// open returns false if the runtime lacks a metric that is needed.
func (h *heap) open() bool {
	for i, name := range metricNames {
		h.samples[i].Name = name
	}
	metrics.Read(h.samples[:])
	h.complete = true
	for i, sample := range h.samples {
		if kind := sample.Value.Kind(); i < firstOptional && kind != metrics.KindUint64 {
			return false
		} else if kind == metrics.KindBad {
			h.complete = false
		}
	}
	return true
}

func (h *heap) number(metric int) uint64 { return h.samples[metric].Value.Uint64() }

// read also brings the knobs up to date.
func (h *heap) read(k *knobs, now uint64) {
	cyclesBefore, markedBefore := h.cycles, h.marked

	if h.complete {
		h.readExactly(k)
	} else {
		h.readThroughGoal(k)
	}
	h.mapped, h.free, h.holes = h.number(mappedMetric), h.number(freeMetric), h.number(unusedMetric)
	h.resident = Sub(h.mapped, h.number(releasedMetric))
	h.overhead = Sub(h.resident, h.free+h.holes+h.number(objectsMetric))
	h.allocated, h.cycles = h.number(allocatedMetric), h.number(cyclesMetric)
	if h.cycles == cyclesBefore {
		return
	}
	h.cycleStart, h.markedBefore = h.allocated, markedBefore
	if !h.complete {
		h.timeCycles(now)
		h.collectionTime += (h.cycles - cyclesBefore) * h.timePerCycle
	}
}

func (h *heap) readExactly(k *knobs) {
	metrics.Read(h.samples[:])
	k.look(int(int64(h.number(percentMetric))))
	h.marked, h.roots = h.number(liveMetric), h.number(stackMetric)+h.number(globalsMetric)
	seconds := h.samples[gcTimeMetric].Value.Float64() - h.samples[idleTimeMetric].Value.Float64()
	h.collectionTime = FromFloat(seconds * Second / float64(runtime.GOMAXPROCS(0)))
}

// readThroughGoal solves goal = marked·(1 + percent/100) for what was marked, which then includes a
// part of the roots. The memory limit is lifted for the moment, since it would lower the goal.
func (h *heap) readThroughGoal(k *knobs) {
	k.look(k.percent)
	limit := uint64(k.limit)
	k.setLimit(noLimit)
	metrics.Read(h.samples[:firstOptional])
	k.setLimit(limit)

	// Only setting the percentage returns it. Setting it to "off" would wait for the collector.
	goal := h.number(goalMetric)
	if goal > goalMax {
		k.look(-1)
	} else if k.percent >= 0 || !k.limitByHand {
		guess := k.percent
		if guess < 0 {
			guess = unusual(defaultPercent)
		}
		k.look(swap(debug.SetGCPercent, guess, guess))
	}

	h.marked = h.number(objectsMetric)
	if k.percent >= 0 {
		h.marked = Min(h.marked, Scale(goal, 100/float64(100+k.percent)))
		// The minimum heap hides the size of little live data. The promise needs a lower bound.
		if goal <= minimumHeap*uint64(k.percent)/100 {
			h.marked = Min(h.marked, minimumHeap/2)
		}
	}
}

// timeCycles estimates what one collection costs, from the collector's part of all CPU time so far.
func (h *heap) timeCycles(now uint64) {
	if now-h.timed.time < timingGap {
		return
	}
	if h.statistics == nil {
		h.statistics = new(runtime.MemStats)
	}
	runtime.ReadMemStats(h.statistics)
	total := Scale(now-h.started, h.statistics.GCCPUFraction)
	h.timePerCycle = Sub(total, h.timed.total) / (h.cycles - h.timed.cycles)
	h.timed.time, h.timed.cycles, h.timed.total = now, h.cycles, total
}
