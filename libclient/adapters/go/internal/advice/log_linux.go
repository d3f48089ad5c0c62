// Writes warnings to standard error, and lines to GCADVISOR_LOG.

package advice

import (
	"fmt"
	"os"
	"syscall"
	"time"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

const warningMax = 512

// Warn does not use os.Stderr, which would end the program if it were a broken pipe.
func (s *Settings) Warn(text string) {
	syscall.Write(syscall.Stderr, []byte(Clean("gcadvisor: "+s.Name+": "+text, warningMax)+"\n"))
}

// log opens the file for each line, so that it can be rotated.
func (c *Client) log(text string) {
	const flags = syscall.O_WRONLY | syscall.O_APPEND | syscall.O_CREAT | syscall.O_CLOEXEC |
		syscall.O_NOCTTY | syscall.O_NONBLOCK

	if c.logPath == "" {
		return
	}
	fd, err := syscall.Open(c.logPath, flags, 0o666)
	if err != nil {
		if !system.IsShortage(err) && !c.warnedOfLog {
			c.warnedOfLog = true
			c.Warn(fmt.Sprintf("GCADVISOR_LOG: cannot write to '%.256s': %v", c.logPath, err))
		}
		return
	}
	defer syscall.Close(fd)
	now := time.Now().UnixMilli()
	syscall.Write(fd, []byte(fmt.Sprintf("%d.%03d %s[%d]: %s\n", now/1000, now%1000, c.Name, os.Getpid(), text)))
}
