//go:build go1.19

// Turns advice on.

package gcadvisor

import "gcadvisor.invalid/gcadvisor/internal/steering"

func init() {
	steering.Start()
}
