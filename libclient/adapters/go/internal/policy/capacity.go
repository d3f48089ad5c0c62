// Follows policy/capacity.c, less the cut for paging and Reserve=, which only the daemon applies.

package policy

import . "gcadvisor.invalid/gcadvisor/internal/base"

type Estimator struct{ sampled, foreign, process, growthPerSecond uint64 }

type Tenants struct{ Heap, Process, Live uint64 }

type Capacity struct {
	Bytes, LookAgain uint64
	Tight            bool
}

func (e *Estimator) sampleGrowth(foreign, process, now uint64) {
	if elapsed := Sub(now, e.sampled); e.sampled != 0 {
		if elapsed < growthSample {
			return
		}
		grown := float64(foreign) - float64(e.foreign) -
			float64(Distance(process, e.process))/growthNoiseDivisor
		weight := float64(elapsed) / float64(elapsed+growthSmoothing)
		rate := grown * Second / float64(elapsed)
		e.growthPerSecond = FromFloat(float64(e.growthPerSecond)*(1-weight) + rate*weight)
	}
	e.sampled, e.foreign, e.process = now, foreign, process
}

func (e *Estimator) Estimate(limit, available uint64, tenants Tenants, now uint64) Capacity {
	obtainable := Min(Add(available, tenants.Heap), limit)
	margin := safetyMarginFixed + obtainable/safetyMarginDivisor
	capacity := Sub(obtainable, margin)

	e.sampleGrowth(Sub(Sub(limit, available), tenants.Process), tenants.Process, now)
	forecast := Sub(Scale(e.growthPerSecond, forecastSeconds), forecastIgnoredMargins*margin)
	return Capacity{
		Bytes:     capacity - Min(forecast, Sub(capacity, tenants.Live)/precautionDivisor),
		LookAgain: Min(Scale(available/rereadDivisor, float64(Second)/fastestBytesPerSecond), RereadMax),
		Tight:     Sub(available, Add(margin, forecast)) < obtainable/tightDivisor,
	}
}
