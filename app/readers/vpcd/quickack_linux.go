package vpcd

import (
	"io"
	"net"
	"syscall"
)

// promptly returns a reader that acknowledges at once what it receives. The
// driver writes a message's length and body apart, and holds the body back
// until the length is acknowledged, which Linux otherwise delays by 40 ms.
func promptly(conn net.Conn) io.Reader {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			return quickAck{conn, raw}
		}
	}
	return conn
}

type quickAck struct {
	conn net.Conn
	raw  syscall.RawConn
}

// Read sets the option each time, as the kernel drops it. Without it the card
// is only slower.
func (q quickAck) Read(p []byte) (int, error) {
	_ = q.raw.Control(func(fd uintptr) {
		_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1)
	})
	return q.conn.Read(p)
}
