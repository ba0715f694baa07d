//go:build unix

package transport

import "syscall"

// isQuiet says that the server has neither closed an idle connection nor sent anything on it. If it has, the connection
// is of no more use.
func (c *connection) isQuiet() bool {
	socket, ok := c.socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	var readErr error
	// Go's sockets do not block.
	err = raw.Control(func(descriptor uintptr) { _, readErr = syscall.Read(int(descriptor), c.output[:1]) })
	return err == nil && readErr == syscall.EAGAIN
}
