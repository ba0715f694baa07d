//go:build !unix

package transport

import (
	"errors"
	"os"
	"time"
)

// isQuiet says that the server has neither closed an idle connection nor sent anything on it. Finding out takes a wait
// here, so a connection that was in use a moment ago is trusted.
func (c *connection) isQuiet() bool {
	if time.Since(c.idleSince) < trustedFor {
		return true
	} else if c.socket.SetReadDeadline(time.Now().Add(time.Millisecond)) != nil {
		return false
	}
	_, err := c.socket.Read(c.output[:1])
	return errors.Is(err, os.ErrDeadlineExceeded)
}
