// Does one thing, named by its argument, that a background task of ours could disturb.
package main

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"
)

var garbage []byte

func churn(mib int) {
	const piece = 1 << 10

	for i := 0; i < mib<<20/piece; i++ {
		garbage = make([]byte, piece)
	}
}

func descriptorsAreReused() {
	const first, last = 3, 63

	// Go's own poller must stay, so only sockets and the ledgers' files are replaced.
	for fd := first; fd <= last; fd++ {
		var status syscall.Stat_t
		if syscall.Fstat(fd, &status) != nil {
			continue
		}
		if kind := status.Mode & syscall.S_IFMT; kind == syscall.S_IFSOCK || kind == syscall.S_IFREG {
			syscall.Dup3(syscall.Stdout, fd, 0)
			defer syscall.Write(fd, []byte("still mine\n"))
		}
	}
	fmt.Println("replaced")
	fmt.Scanln()
}

// dropDataOnATimer waits for longer than the module takes to suspect a deadlock.
func dropDataOnATimer() {
	data := bytes.Repeat([]byte{1}, 120<<20)

	<-time.After(5 * time.Second)
	runtime.KeepAlive(data)
	fmt.Println(0)
	<-time.After(time.Hour)
}

func main() {
	churn(64)
	switch os.Args[1] {
	case "deadlock":
		select {}
	case "deadlock-in-a-crowd":
		for i := 0; i < 2000; i++ {
			go func() { select {} }()
		}
		select {}
	case "drop-data-on-a-timer":
		dropDataOnATimer()
	case "wait-for-goroutines":
		for runtime.NumGoroutine() > 1 {
			time.Sleep(time.Millisecond)
		}
	case "reuse-descriptors":
		fmt.Scanln()
		descriptorsAreReused()
	}
	fmt.Println("done")
}
