package podtable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
)

// Watch says where a watch begins, and what it shows.
type Watch struct {
	// After is a revision to start after, rather than now. If it is no longer kept, the watch ends with ErrHistoryGone.
	After uint64
	// Initial starts with a "clear" and the rows that there are, and does so again if changes have been missed.
	Initial bool
	// Where is CEL over row.
	Where string
}

// Change has the Op "put", "delete", "expire", "leave" or "clear". Numbers in Key are json.Number.
type Change[T any] struct {
	Op  string `json:"op"`
	Key any    `json:"key"`
	Old *T     `json:"old"`
	New *T     `json:"new"`
}

// Changes is one transaction, or some of the first rows. Revision is zero until those are all there.
type Changes[T any] struct {
	Changes  []Change[T] `json:"changes"`
	Revision uint64      `json:"revision"`
}

func changesIn[T any](data []byte) ([]Change[T], error) {
	var event struct {
		Keys    []any
		Rows    []*T
		Changes []Change[T]
	}
	err := decode(data, &event)
	for at := range min(len(event.Keys), len(event.Rows)) {
		event.Changes = append(event.Changes, Change[T]{Op: "put", Key: event.Keys[at], New: event.Rows[at]})
	}
	return event.Changes, err
}

// Watch yields committed changes, in order and each once. It resumes by itself, until ctx ends or it yields an error.
func (t Table[T]) Watch(ctx context.Context, watch Watch) iter.Seq2[Changes[T], error] {
	request := t.request("GET", "watch", nil, nil)
	request.Parameters.Set("tentative", "false")
	request.Parameters.Set("initial", fmt.Sprint(watch.Initial))
	if watch.Where != "" {
		request.Parameters.Set("where", watch.Where)
	}
	return func(yield func(Changes[T], error) bool) {
		var lastID string
		if watch.After > 0 {
			lastID = fmt.Sprint(watch.After)
		}
		for ; ; lastID = "" {
			for event, err := range t.client.events(ctx, request, &lastID) {
				var next Changes[T]
				switch {
				case watch.Initial && errors.Is(err, ErrHistoryGone):
					continue
				case event.name == "open" && watch.Initial && lastID == "":
					next.Changes = []Change[T]{{Op: "clear"}}
				case event.name == "open":
					lastID = cmp.Or(lastID, string(event.data))
					continue
				case err == nil:
					next.Changes, err = changesIn[T](event.data)
					next.Revision, _ = strconv.ParseUint(lastID, 10, 64) // No id gives zero.
				}
				if !yield(next, err) || err != nil {
					return
				}
			}
		}
	}
}
