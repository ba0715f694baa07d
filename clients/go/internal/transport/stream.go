// One request and its answer, on one connection.

package transport

import (
	"context"
	"io"
	"time"
)

// Stream is an answer whose body is still to be read.
type Stream struct {
	Head
	ctx     context.Context
	pool    *pool
	conn    *connection
	body    body
	timeout time.Duration
	// Ends the watch on ctx, and says whether that had left the connection alone. It is nil if ctx cannot end.
	unwatch     func() bool
	isSentWhole bool
}

// progress is how far an exchange got.
type progress int

const (
	nothingSent progress = iota
	unanswered
	answerBegun
)

// exchange sends the request and reads the answer's head.
func (s *Stream) exchange(address *address, request *Request, deadline time.Time) (progress, error) {
	conn := s.conn
	if s.ctx.Done() != nil {
		s.unwatch = context.AfterFunc(s.ctx, conn.close)
	}
	if err := conn.SetDeadline(deadline); err != nil {
		return nothingSent, err
	}
	output := request.appendHead(conn.output[:0], address)
	isSmall := len(output)+len(request.Body) <= len(conn.output)
	var sent chan bool
	if isSmall {
		written, err := conn.Write(append(output, request.Body...))
		if err != nil && written == 0 && !address.isTLS {
			return nothingSent, err
		}
		s.isSentWhole = err == nil
	} else {
		// The server may refuse it before it has all of it, and then read no more.
		sent = conn.writeInBackground(output, request.Body)
	}
	if _, err := conn.input.Peek(1); err != nil {
		return unanswered, err
	}
	var err error
	s.Head, s.body, err = readResponse(conn.input, request.Method)
	select {
	case s.isSentWhole = <-sent:
	default:
	}
	return answerBegun, err
}

// Read fails if nothing arrives for as long as the request's timeout.
func (s *Stream) Read(into []byte) (int, error) {
	if err := s.conn.SetReadDeadline(time.Now().Add(s.timeout)); err != nil {
		return 0, wrap(s.ctx, ErrLost, err)
	}
	length, err := s.body.Read(into)
	if err != nil && err != io.EOF {
		err = wrap(s.ctx, ErrLost, err)
	}
	return length, err
}

// ReadAll gives the body, within the request's timeout and MaxBodyBytes.
func (s *Stream) ReadAll() ([]byte, error) {
	data, err := s.body.readAll(MaxBodyBytes)
	if err != nil {
		return nil, wrap(s.ctx, ErrLost, err)
	}
	return data, nil
}

// Close must be called once. It keeps the connection if the request and the answer are both complete.
func (s *Stream) Close() {
	isUntouched := s.unwatch == nil || s.unwatch()
	if isUntouched && s.isSentWhole && s.body.isDone && !s.body.isLast && s.conn.input.Buffered() == 0 {
		s.pool.release(s.conn)
		return
	}
	s.conn.close()
	s.pool.release(nil)
}
