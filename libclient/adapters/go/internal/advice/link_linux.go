// The connection to the daemon, as in advice/link.c. No call here blocks.

package advice

import (
	"bytes"
	"syscall"
	"unsafe"

	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

// advice/link.c gives the reason for each of these.
const (
	firstPoll       = Millisecond
	firstRetry      = 50 * Millisecond
	retryMax        = Second
	retryRefused    = 10 * Second
	messagesPerCall = 16
)

// From <fcntl.h>; package syscall lacks them.
const (
	fGetSeals   = 1034
	fSealShrink = 2
)

type linkEvent int

const (
	unchanged linkEvent = iota
	joined
	refused
	lost
)

type link struct {
	address      syscall.SockaddrUnix
	registration protocol.Registration
	socket       system.Descriptor
	page         *protocol.Page // nil until the daemon's welcome
	retry, wait  uint64         // without a page: when to connect or to poll, and the back-off
	message      protocol.Refusal
	control      []byte
}

func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

func newLink(path, name, collector, reason string) link {
	l := link{address: syscall.SockaddrUnix{Name: path}, control: make([]byte, syscall.CmsgLen(4))}
	r := &l.registration

	r.Header = protocol.Header{Version: protocol.Version, Type: protocol.MessageRegister,
		Size: uint32(unsafe.Sizeof(*r))}
	copy(r.Name[:], name)
	copy(r.Collector[:], Clean(collector, len(r.Collector)))
	copy(r.CollectorReason[:], Clean(reason, len(r.CollectorReason)))
	return l
}

func (l *link) backOff(first, now uint64) {
	l.wait = Clamp(2*l.wait, first, retryMax)
	l.retry = now + l.wait
}

func (l *link) close() {
	if l.page != nil {
		syscall.Munmap(bytesOf(l.page))
	}
	l.page = nil
	l.socket.Close()
}

func (l *link) send(message []byte) {
	if fd := l.socket.Get(); fd >= 0 {
		syscall.Sendmsg(fd, message, nil, nil, syscall.MSG_NOSIGNAL)
	}
}

func (l *link) notify() {
	header := protocol.Header{Version: protocol.Version, Type: protocol.MessageNotify}

	header.Size = uint32(unsafe.Sizeof(header))
	l.send(bytesOf(&header))
}

func (l *link) connect() bool {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_SEQPACKET|syscall.SOCK_CLOEXEC|syscall.SOCK_NONBLOCK, 0)

	if err != nil {
		return false
	}
	if syscall.Connect(fd, &l.address) != nil {
		syscall.Close(fd)
		return false
	}
	l.socket = system.Adopt(fd)
	l.send(bytesOf(&l.registration))
	return l.socket.Held
}

// mapPage needs the size to be sealed. Otherwise the sender could make our next access fault.
func mapPage(fd int) *protocol.Page {
	const size = unsafe.Sizeof(protocol.Page{})
	var status syscall.Stat_t
	seals, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(fd), fGetSeals, 0)

	if errno != 0 || seals&fSealShrink == 0 || syscall.Fstat(fd, &status) != nil || status.Size < int64(size) {
		return nil
	}
	page, err := syscall.Mmap(fd, 0, int(size), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return nil
	}
	return (*protocol.Page)(unsafe.Pointer(&page[0]))
}

// receive reads into l.message. It returns the descriptor that came with it, or -1.
func (l *link) receive(fd int) (length, passed int, err error) {
	l.message = protocol.Refusal{}
	length, controlLength, _, _, err := syscall.Recvmsg(fd, bytesOf(&l.message), l.control, syscall.MSG_CMSG_CLOEXEC)
	if err == nil && controlLength == len(l.control) {
		if (*syscall.Cmsghdr)(unsafe.Pointer(&l.control[0])).Type == syscall.SCM_RIGHTS {
			return length, int(*(*int32)(unsafe.Pointer(&l.control[syscall.CmsgLen(0)]))), nil
		}
	}
	return length, -1, err
}

func (l *link) takeMessages(fd int) linkEvent {
	event := unchanged

	for i := 0; i < messagesPerCall; i++ {
		length, passed, err := l.receive(fd)
		header := l.message.Header
		welcome := header.Type == protocol.MessageWelcome && l.page == nil

		if passed >= 0 {
			if welcome && header.Version == protocol.Version {
				l.page = mapPage(passed)
			}
			syscall.Close(passed)
		}
		switch {
		case err == syscall.ECONNRESET: // A refusal may still be queued.
		case err == syscall.EAGAIN || err == syscall.EINTR:
			return event
		case length <= 0 || welcome && l.page == nil:
			return lost
		case header.Type == protocol.MessageRefusal:
			return refused
		case welcome:
			event = joined
		}
	}
	return event
}

func (l *link) refusal() string {
	text, _, _ := bytes.Cut(l.message.Text[:], []byte{0})

	return Clean(string(text), len(l.message.Text))
}

// poll connects if an attempt is due, and otherwise reads what the daemon has sent.
func (l *link) poll(now uint64) linkEvent {
	if !l.socket.Held && l.page == nil {
		if now < l.retry {
			return unchanged
		}
		if l.connect() {
			l.wait = 0
			l.backOff(firstPoll, now)
		} else {
			l.backOff(firstRetry, now)
		}
		return unchanged
	}
	event := lost
	if fd := l.socket.Get(); fd >= 0 {
		event = l.takeMessages(fd)
	}
	switch event {
	case joined:
		l.wait = 0
	case unchanged:
		if l.page == nil && now >= l.retry {
			l.backOff(firstPoll, now)
		}
	case lost:
		l.close()
		l.backOff(firstRetry, now)
	case refused:
		l.close()
		l.retry = now + retryRefused
	}
	return event
}
