package podtable

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"

	"podtable.io/podtable/internal/transport"
)

// An event named "open" stands for each new connection, and has the sidecar's revision as its data.
type event struct {
	name string
	data []byte
}

// events goes on from lastID across broken connections, until an error or the end of ctx.
func (c *Client) events(ctx context.Context, request Request, lastID *string) iter.Seq2[event, error] {
	return func(yield func(event, error) bool) {
		for failures := 1; ; failures++ {
			err := c.stream(ctx, request, lastID, func(e event) bool {
				failures = 1
				return yield(e, nil)
			})
			if err == nil {
				return
			} else if !mayPass(err) {
				yield(event{}, err)
				return
			} else if !backOff(ctx, failures) {
				yield(event{}, ctx.Err())
				return
			}
		}
	}
}

// stream gives nil only if take has had enough.
func (c *Client) stream(ctx context.Context, request Request, lastID *string, take func(event) bool) error {
	response, err := c.transport.Open(ctx, &transport.Request{
		Method:  "GET",
		Target:  target(request.Path, request.Parameters),
		Fields:  c.withExtraFields(ctx, []transport.Field{{Name: "Last-Event-Id", Value: *lastID}}),
		Timeout: answerWait,
	})
	if err != nil {
		return withCode(err)
	}
	defer response.Close()
	if response.Status >= 300 {
		problem, err := response.ReadAll()
		return cmp.Or(withCode(err), refusal(response.Status, problem))
	}
	lines, id := bufio.NewReader(response), *lastID
	if !take(event{"open", []byte(response.Revision)}) {
		return nil
	}
	for next := (event{}); ; {
		line, err := readLine(lines, transport.MaxBodyBytes)
		if err != nil {
			return withCode(err)
		}
		switch name, value, _ := bytes.Cut(line[:len(line)-1], []byte(": ")); {
		case string(name) == "id":
			id = string(value)
		case string(name) == "event":
			next.name = string(value)
		case string(name) == "data":
			next.data = value
		case len(line) > 1:
		case next.name == "resync":
			return refusal(410, next.data)
		default:
			if id != "" {
				*lastID = id
			}
			if next.data != nil && !take(next) {
				return nil
			}
			next = event{}
		}
	}
}

// readLine gives a whole line with its end. A stream is not meant to end, so that counts as a lost answer.
func readLine(lines *bufio.Reader, maxBytes int) (line []byte, err error) {
	for len(line) < maxBytes {
		part, err := lines.ReadSlice('\n')
		line = append(line, part...)
		if err == io.EOF {
			return nil, fmt.Errorf("%w: %w", transport.ErrLost, err)
		} else if err != bufio.ErrBufferFull {
			return line, err
		}
	}
	return nil, fmt.Errorf("an event has more than %d bytes", maxBytes)
}
