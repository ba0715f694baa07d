// Answers a plain get from the file in which the sidecar keeps the table, with the very result that the socket would give.

package podtable

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"podtable.io/podtable/internal/flat"
	"podtable.io/podtable/internal/mapped"
	"podtable.io/podtable/internal/transport"
)

// The sidecar itself waits up to 100 ms for a file. Tests allow more.
var askWait = time.Second

var records = sync.Pool{New: func() any { return new(mapped.Record) }}

// getMapped gives Found with the entry, or else NoRow or UseSocket.
func (t Table[T]) getMapped(key any) (entry Entry[T], outcome mapped.Outcome) {
	record := records.Get().(*mapped.Record)
	defer records.Put(record)
	if outcome = t.client.mapped.Get(t.name, key, record); outcome != mapped.Found {
		return entry, outcome
	}
	if row, rest, ok := flat.Decode[T](record.Row); ok && len(rest) == 0 {
		return Entry[T]{row, record.Revision}, outcome
	}
	var row T
	if decode(record.Row, &row) != nil {
		// The error's text depends on the answer around the row.
		return entry, mapped.UseSocket
	}
	return Entry[T]{row, record.Revision}, outcome
}

// noRow has the sidecar's words.
func noRow(table string) error {
	return &Error{ErrNotFound.Status, ErrNotFound.Code, `"` + table + `" has no row with that key`}
}

// askForFile does so if it is time to. The caller waits for that, so that its next get has the file, unless it has a
// deadline to keep.
func (c *Client) askForFile(ctx context.Context, table string) {
	finish := c.mapped.BeginAsk(table)
	if finish == nil {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		finish(c.offer(table))
	}()
	if _, hasDeadline := ctx.Deadline(); !hasDeadline {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// offer is empty after any failure, such as the 404 of an older sidecar.
func (c *Client) offer(table string) (offer mapped.Offer) {
	request := transport.Request{Method: "POST", Target: target([]string{"tables", table, "map"}, nil), Timeout: askWait}
	head, body, err := c.transport.Do(context.Background(), &request)
	if err != nil || head.Status != 200 || json.Unmarshal(body, &offer) != nil {
		return mapped.Offer{}
	}
	return offer
}
