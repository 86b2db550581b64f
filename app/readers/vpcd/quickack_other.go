//go:build !linux

package vpcd

import (
	"io"
	"net"
)

// promptly has no way to hasten acknowledgements outside Linux.
func promptly(conn net.Conn) io.Reader { return conn }
