// Package policy is a translation of the parts of libclient/policy that a heap with a target size
// needs. The C files define the policy and explain it; the conformance test keeps this copy equal
// to them. Sizes are in bytes, and times in nanoseconds.
package policy

import . "gcadvisor.invalid/gcadvisor/internal/base"

// policy/tuning.h gives the reason for each constant.
const (
	safetyMarginFixed      = 2 * MiB
	safetyMarginDivisor    = 48
	tightDivisor           = 4
	fastestBytesPerSecond  = 2 * GiB
	rereadDivisor          = 2
	RereadMax              = Second
	forecastSeconds        = 1
	forecastIgnoredMargins = 2
	growthSample           = 20 * Millisecond
	growthSmoothing        = 200 * Millisecond
	growthNoiseDivisor     = 4
	precautionDivisor      = 2

	assuredDivisor       = 8
	NotifyLiveDivisor    = 8
	NotifyHeapDivisor    = 4
	AddressesKeptDivisor = 4
	TablesDivisor        = 8

	surplusDivisor       = 16
	surplusOwn           = 256 * KiB
	surplusTablesDivisor = 8
	SurplusFirstLoan     = 8 * MiB

	headroomFloor      = 32 * MiB
	shareMax           = Unlimited / 1000
	slackDivisor       = 128
	minHeadroomDivisor = 64
	swapDivisor        = 2

	ReleaseMin        = 128 * KiB
	ReleaseDivisor    = 256
	idleHeapMin       = 8 * MiB
	idleTime          = 2 * Second
	idlePauses        = 25
	idleTightTime     = Second / 4
	idleTightPauses   = 10
	idleUrgentDivisor = 2
	idleUrgentPauses  = 1
	idleDoublingsMax  = 6
	lowYieldFixed     = MiB
	lowYieldDivisor   = 8

	targetPrice           = 4 * GiB
	targetHeadroomMin     = MiB
	targetHeadroomDivisor = 32
	targetStepDivisor     = 8
	ratesSmoothing        = 2 * Second
	mutatorMinDivisor     = 10
	ProgressBytes         = MiB
	outsideNoiseDivisor   = 32
	neighboursDivisor     = 8
)
