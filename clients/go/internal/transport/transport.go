// Package transport speaks HTTP/1.1 to one server, on connections that it keeps open.
//
// A small request is written and its answer read on the caller's goroutine, which costs a fraction of what net/http
// does. Only a GET is ever sent twice. Redirects are not followed, and no proxy or compression is used.
package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// MaxBodyBytes bounds an answer that is read whole.
const MaxBodyBytes = 256 << 20

// The errors of a valid request wrap one of these.
var (
	ErrNotSent = errors.New("no sidecar answers")
	ErrLost    = errors.New("the answer was lost")
)

// Transport may be used by many goroutines.
type Transport struct {
	address address
	// Why the URL cannot be used, which each request then fails with.
	invalid error
	pool    pool
}

// New makes no connection yet. With a socket, that is connected to in place of the URL's host.
func New(url, socket string) *Transport {
	address, err := parseAddress(url, socket)
	return &Transport{address: address, invalid: err, pool: newPool()}
}

// CloseIdle closes the connections that no request is using.
func (t *Transport) CloseIdle() { t.pool.closeIdle(0) }

// Do gives the whole answer, whatever its status.
func (t *Transport) Do(ctx context.Context, request *Request) (Head, []byte, error) {
	stream, err := t.start(ctx, request)
	if err != nil {
		return Head{}, nil, err
	}
	defer stream.Close()
	body, err := stream.ReadAll()
	return stream.Head, body, err
}

// Open returns once the answer's head is there. The stream must be closed.
func (t *Transport) Open(ctx context.Context, request *Request) (*Stream, error) {
	stream, err := t.start(ctx, request)
	if err != nil {
		return nil, err
	}
	return &stream, nil
}

func (t *Transport) start(ctx context.Context, request *Request) (Stream, error) {
	if t.invalid != nil {
		return Stream{}, t.invalid
	} else if err := request.validate(); err != nil {
		return Stream{}, err
	}
	deadline := time.Now().Add(request.Timeout)
	isRead := request.Method == "GET"
	for mayReuse := true; ; mayReuse = false {
		if err := t.pool.acquire(ctx, deadline); err != nil {
			return Stream{}, wrap(ctx, ErrNotSent, err)
		}
		var conn *connection
		if mayReuse {
			conn = t.pool.takeIdle(!isRead)
		}
		isReused := conn != nil
		if !isReused {
			var err error
			if conn, err = t.address.dial(ctx, deadline); err != nil {
				t.pool.release(nil)
				return Stream{}, wrap(ctx, ErrNotSent, err)
			}
		}
		stream := Stream{ctx: ctx, pool: &t.pool, conn: conn, timeout: request.Timeout}
		progress, err := stream.exchange(&t.address, request, deadline)
		if err == nil {
			return stream, nil
		}
		stream.Close()
		// The server may have closed a kept connection just as it was taken.
		isSafe := progress == nothingSent || progress == unanswered && isRead
		if isReused && isSafe && ctx.Err() == nil && time.Now().Before(deadline) {
			continue
		} else if progress == nothingSent {
			return Stream{}, wrap(ctx, ErrNotSent, err)
		}
		return Stream{}, wrap(ctx, ErrLost, err)
	}
}

// wrap prefers the context's error as the cause, since the end of a context shows only as a closed connection.
func wrap(ctx context.Context, kind, cause error) error {
	return fmt.Errorf("%w: %w", kind, cmp.Or(ctx.Err(), cause))
}
