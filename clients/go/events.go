package podtable

import (
	"bufio"
	"bytes"
	"context"
	"iter"
	"net/http"
	"time"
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
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(answerWait, cancel)
	defer silence.Stop()
	request.Method, request.Header = "GET", http.Header{"Last-Event-Id": {*lastID}}
	response, err := c.send(ctx, request, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	lines, id := bufio.NewReader(response.Body), *lastID
	if !take(event{"open", []byte(response.Header.Get("Podtable-Revision"))}) {
		return nil
	}
	for next := (event{}); ; {
		silence.Reset(answerWait)
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return lost(err)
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
