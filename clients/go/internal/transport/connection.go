// One connection, with its buffers.

package transport

import (
	"bufio"
	"net"
	"time"
)

// A request of this size fits the kernel's buffer, so writing it does not wait for the server.
const bufferBytes = 16 << 10

type connection struct {
	net.Conn
	// What lies beneath TLS, or else the same as Conn.
	socket    net.Conn
	input     *bufio.Reader
	output    []byte
	idleSince time.Time
}

func newConnection(conn, socket net.Conn) *connection {
	return &connection{
		Conn:   conn,
		socket: socket,
		input:  bufio.NewReaderSize(conn, bufferBytes),
		output: make([]byte, bufferBytes),
	}
}

// close never waits, and ends any read or write.
func (c *connection) close() {
	_ = c.socket.Close() // It may be closed already.
}

// writeInBackground tells in the end whether all was written.
func (c *connection) writeInBackground(parts ...[]byte) chan bool {
	sent := make(chan bool, 1)
	go func() {
		buffers := net.Buffers(parts)
		_, err := buffers.WriteTo(c.Conn)
		sent <- err == nil
	}()
	return sent
}
