// The driver that tests/harness/runtimes/__init__.py describes, with further commands that read and
// set the collector's knobs.
package main

import (
	"bufio"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
)

const (
	mib         = 1 << 20
	nodesPerMiB = mib / 64
	// A churn replaces one MiB of the live data for this many that it allocates.
	churnPerReplacement = 64
)

type node struct {
	next    *node
	payload [7]uint64
}

var (
	kept   []*node // lists of one MiB each
	young  *node
	native []byte
	// A ballast is never touched, so it makes collections rare and takes no memory.
	ballast []byte
)

func list(length int) (head *node) {
	for i := 0; i < length; i++ {
		head = &node{next: head, payload: [7]uint64{uint64(i)}}
	}
	return head
}

func keep(n int) int {
	for len(kept) < n {
		kept = append(kept, list(nodesPerMiB))
	}
	kept = append([]*node(nil), kept[:n]...)
	return n
}

func churn(n int) (sum int) {
	const length = 16

	for round := 0; round < n; round++ {
		for i := 0; i < nodesPerMiB/length; i++ {
			young = list(length)
			sum += int(young.payload[0])
		}
		if len(kept) > 0 && round%churnPerReplacement == 0 {
			kept[round/churnPerReplacement%len(kept)] = list(nodesPerMiB)
		}
	}
	return sum
}

func holdNative(n int) int {
	if native != nil {
		check(syscall.Munmap(native))
		native = nil
	}
	if n > 0 {
		var err error
		native, err = syscall.Mmap(-1, 0, n*mib, syscall.PROT_READ|syscall.PROT_WRITE,
			syscall.MAP_PRIVATE|syscall.MAP_ANONYMOUS|syscall.MAP_POPULATE)
		check(err)
	}
	return n
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

var commands = map[string]func(int) int{
	"keep":        keep,
	"churn":       churn,
	"native":      holdNative,
	"ballast":     func(n int) int { ballast = make([]byte, n*mib); return n },
	"set-percent": debug.SetGCPercent,
	"set-limit":   func(n int) int { return int(debug.SetMemoryLimit(int64(n))) },
	"limit":       func(int) int { return int(debug.SetMemoryLimit(-1)) },
	"percent": func(int) int {
		old := debug.SetGCPercent(100)
		debug.SetGCPercent(old)
		return old
	},
	"collections": func(int) int {
		var statistics runtime.MemStats
		runtime.ReadMemStats(&statistics)
		return int(statistics.NumGC)
	},
}

func main() {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var name string
		var n int

		fmt.Sscan(lines.Text(), &name, &n)
		fmt.Println(commands[name](n))
	}
}
