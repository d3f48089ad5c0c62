//go:build !go1.19

// Tells the user of a Go that has no memory limit that there is no advice.

package gcadvisor

func init() {
	println("gcadvisor: advice needs Go 1.19 or later; running without it")
}
