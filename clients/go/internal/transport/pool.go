// Bounds the connections that are in use, and keeps some idle ones for a while.

package transport

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// A request beyond these waits for its turn.
	maxInUse = 1024
	maxIdle  = 64
	// Less than the sidecar's 30 seconds, so that it is seldom the one to close.
	maxIdleTime = 20 * time.Second
	// For so long, an idle connection is given to a GET without a probe.
	trustedFor = 100 * time.Millisecond
)

type pool struct {
	// Has an item for each request under way.
	inUse    chan struct{}
	idleTime time.Duration

	lock sync.Mutex
	// The one that has been idle longest is first.
	idle []*connection
	// Closes idle connections. It is nil while none is due.
	expiry *time.Timer
}

func newPool() pool {
	return pool{inUse: make(chan struct{}, maxInUse), idleTime: maxIdleTime}
}

// acquire gives the right to use one connection, until release.
func (p *pool) acquire(ctx context.Context, deadline time.Time) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case p.inUse <- struct{}{}:
		return nil
	default:
	}
	select {
	case p.inUse <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(deadline)):
		return errors.New("all connections are in use")
	}
}

// release keeps conn for another request, unless it is nil.
func (p *pool) release(conn *connection) {
	if conn != nil && !p.keep(conn) {
		conn.close()
	}
	<-p.inUse
}

func (p *pool) keep(conn *connection) bool {
	p.lock.Lock()
	defer p.lock.Unlock()
	if len(p.idle) == maxIdle {
		return false
	}
	conn.idleSince = time.Now()
	p.idle = append(p.idle, conn)
	if p.expiry == nil {
		p.expireIn(p.idleTime)
	}
	return true
}

// takeIdle gives nil if there is none. A request that cannot be sent again must have its connection probed.
func (p *pool) takeIdle(mustProbe bool) *connection {
	for {
		conn := p.pop()
		if conn == nil || !mustProbe && time.Since(conn.idleSince) < trustedFor || conn.isQuiet() {
			return conn
		}
		conn.close()
	}
}

func (p *pool) pop() *connection {
	p.lock.Lock()
	defer p.lock.Unlock()
	last := len(p.idle) - 1
	if last < 0 {
		return nil
	}
	conn := p.idle[last]
	p.idle = slices.Delete(p.idle, last, last+1)
	return conn
}

func (p *pool) expireIn(wait time.Duration) {
	p.expiry = time.AfterFunc(wait, func() { p.closeIdle(p.idleTime) })
}

// closeIdle closes those that have been idle for at least age.
func (p *pool) closeIdle(age time.Duration) {
	p.lock.Lock()
	defer p.lock.Unlock()
	for len(p.idle) > 0 && time.Since(p.idle[0].idleSince) >= age {
		p.idle[0].close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	if p.expiry != nil {
		p.expiry.Stop()
		p.expiry = nil
	}
	if len(p.idle) > 0 {
		p.expireIn(p.idleTime - time.Since(p.idle[0].idleSince))
	}
}
