package podtable

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"podtable.io/podtable/internal/mapped"
)

// Never is the life of a row that does not expire, whatever the table's own ttl.
const Never time.Duration = math.MaxInt64

// The sidecar's default.
const pageRows = 1000

// Table has rows of type T. A key is its value, or a slice for several fields.
type Table[T any] struct {
	client *Client
	name   string
}

// NewTable names a table that a ReplicatedTable declares.
func NewTable[T any](client *Client, name string) Table[T] {
	return Table[T]{client, name}
}

// Entry has revision zero for a write that is not committed yet.
type Entry[T any] struct {
	Row      T      `json:"row"`
	Revision uint64 `json:"revision"`
}

// Lookup is what a key holds.
type Lookup[T any] struct {
	// Rows has at most one, unless the table is a Bag.
	Rows []T
	// Revision is zero if there are no rows, or for a write that is not committed yet.
	Revision uint64
	// Stale says that the sidecar is not known to be current.
	Stale bool
}

// Patch is changes to one row, which are made all together.
type Patch struct {
	Set       map[string]any    `json:"set,omitempty"`
	Unset     []string          `json:"unset,omitempty"`
	Increment map[string]any    `json:"increment,omitempty"`
	Floor     map[string]any    `json:"floor,omitempty"`
	Add       map[string][]any  `json:"add,omitempty"`
	Merge     map[string][]byte `json:"merge,omitempty"`
}

// Query is all rows until it is narrowed. From and Through are inclusive, Above and To exclusive. PageSize is how
// many rows are fetched at once; the option Limit bounds them in all.
type Query struct {
	Match    map[string]any `json:"match,omitempty"`
	Where    string         `json:"where,omitempty"`
	Index    string         `json:"index,omitempty"`
	From     any            `json:"from,omitempty"`
	Above    any            `json:"above,omitempty"`
	To       any            `json:"to,omitempty"`
	Through  any            `json:"through,omitempty"`
	Prefix   any            `json:"prefix,omitempty"`
	Reverse  bool           `json:"reverse,omitempty"`
	PageSize int            `json:"limit,omitempty"`
}

// Option sets the terms of one read or write.
type Option func(*Request)

// After makes a read see everything up to a revision. Any read sees this pod's writes.
func After(revision uint64) Option {
	return func(request *Request) { request.Parameters.Set("after", fmt.Sprint(revision)) }
}

// Linearizable makes a read see every write that has been acknowledged to anyone.
func Linearizable() Option {
	return func(request *Request) { request.Parameters.Set("consistency", "linearizable") }
}

// Limit makes a query give at most so many rows in all.
func Limit(rows int) Option {
	return func(request *Request) { request.Parameters.Set("limit", strconv.Itoa(rows)) }
}

func lifetime(life time.Duration) string {
	if life == Never {
		return "never"
	}
	return duration(life)
}

// TTL is how long the written row lives, or Never.
func TTL(life time.Duration) Option {
	return func(request *Request) { request.Parameters.Set("ttl", lifetime(life)) }
}

// IfRevision makes a write fail with ErrPrecondition unless the row has that revision. Zero means that there is no row.
func IfRevision(revision uint64) Option {
	return func(request *Request) { request.Header.Set("If-Match", fmt.Sprintf(`"%d"`, revision)) }
}

func (t Table[T]) request(method, route string, body any, options []Option) Request {
	request := Request{Method: method, Path: []string{"tables", t.name, route}, Parameters: url.Values{}, Header: http.Header{}, Body: body}
	for _, option := range options {
		option(&request)
	}
	return request
}

func (t Table[T]) keyed(method string, key, body any, options []Option) (Request, error) {
	text, err := json.Marshal(key)
	request := t.request(method, "rows", body, options)
	request.Parameters.Set("key", string(text))
	return request, err
}

func (t Table[T]) write(ctx context.Context, request Request) (Entry[T], error) {
	data, _, err := t.client.call(ctx, request)
	if err != nil {
		return Entry[T]{}, err
	} else if entry, ok := flatEntry[T](data); ok {
		return entry, nil
	}
	var entry Entry[T]
	err = decode(data, &entry)
	return entry, err
}

func (t Table[T]) byKey(ctx context.Context, method string, key, body any, options []Option) (Entry[T], error) {
	request, err := t.keyed(method, key, body, options)
	if err != nil {
		return Entry[T]{}, err
	}
	return t.write(ctx, request)
}

// found is a get's answer, which has Rows if the table is a Bag.
type found[T any] struct {
	Row      T
	Rows     []T
	Revision uint64
	stale    bool
}

func (t Table[T]) find(ctx context.Context, key any, options []Option) (found[T], error) {
	request, err := t.keyed("GET", key, nil, options)
	if err != nil {
		return found[T]{}, err
	}
	data, isStale, err := t.client.call(ctx, request)
	if err != nil {
		return found[T]{stale: isStale}, err
	} else if entry, ok := flatEntry[T](data); ok {
		return found[T]{Row: entry.Row, Revision: entry.Revision, stale: isStale}, nil
	}
	answer := found[T]{stale: isStale}
	err = decode(data, &answer)
	return answer, err
}

func (t Table[T]) bagError() error {
	return fmt.Errorf("the table %q is a Bag, where a key has many rows: use GetAll", t.name)
}

// Get fails with ErrNotFound if there is no such row. A Bag is read with GetAll.
//
// Without options, it reads the sidecar's memory where it can, and so sends no request.
func (t Table[T]) Get(ctx context.Context, key any, options ...Option) (Entry[T], error) {
	isPlain := len(options) == 0
	if isPlain && ctx.Err() == nil {
		switch entry, outcome := t.getMapped(key); outcome {
		case mapped.Found:
			return entry, nil
		case mapped.NoRow:
			return entry, noRow(t.name)
		}
	}
	answer, err := t.find(ctx, key, options)
	if err == nil && answer.Rows != nil {
		return Entry[T]{}, t.bagError()
	} else if isPlain && (err == nil || errors.Is(err, ErrNotFound)) {
		t.client.askForFile(ctx, t.name)
	}
	return Entry[T]{answer.Row, answer.Revision}, err
}

// GetMany reads a slice of up to 1,000 keys at one revision. It gives their entries in the same order, with nil for a key
// that has no row. A Bag is read with GetAll.
func (t Table[T]) GetMany(ctx context.Context, keys any, options ...Option) ([]*Entry[T], error) {
	list, err := json.Marshal(keys)
	if err != nil {
		return nil, err
	} else if string(list) == "null" {
		list = []byte("[]")
	}
	var answer struct {
		Results []struct {
			Row      *T
			Rows     []json.RawMessage
			Revision uint64
		}
	}
	request := t.request("POST", "get", object{"keys": json.RawMessage(list)}, options)
	if err := t.client.Call(ctx, request, &answer); err != nil {
		return nil, err
	}
	entries := make([]*Entry[T], len(answer.Results))
	for at, result := range answer.Results {
		if len(result.Rows) > 0 {
			return nil, t.bagError()
		} else if result.Row != nil {
			entries[at] = &Entry[T]{*result.Row, result.Revision}
		}
	}
	return entries, nil
}

// GetAll gives the rows that a Bag has for the key, which may be none. Any other table has at most one.
func (t Table[T]) GetAll(ctx context.Context, key any, options ...Option) ([]T, error) {
	lookup, err := t.Lookup(ctx, key, options...)
	return lookup.Rows, err
}

// Lookup is a get that also tells whether its answer is stale, even if there is no such row.
func (t Table[T]) Lookup(ctx context.Context, key any, options ...Option) (Lookup[T], error) {
	answer, err := t.find(ctx, key, options)
	if errors.Is(err, ErrNotFound) {
		return Lookup[T]{Stale: answer.stale}, nil
	} else if err != nil {
		return Lookup[T]{}, err
	} else if answer.Rows == nil {
		answer.Rows = []T{answer.Row}
	}
	return Lookup[T]{answer.Rows, answer.Revision, answer.stale}, nil
}

// Put gives the row as it is stored, with defaults and a generated key. Fields that a struct does not know are kept.
func (t Table[T]) Put(ctx context.Context, row T, options ...Option) (Entry[T], error) {
	request := t.request("POST", "rows", row, options)
	nameFields(request.Header, t.name, request.Body)
	return t.write(ctx, request)
}

// Patch gives the row as it is afterwards.
func (t Table[T]) Patch(ctx context.Context, key any, patch Patch, options ...Option) (Entry[T], error) {
	return t.byKey(ctx, "PATCH", key, patch, options)
}

// Delete gives the revision, also if there was no such row.
func (t Table[T]) Delete(ctx context.Context, key any, options ...Option) (uint64, error) {
	entry, err := t.byKey(ctx, "DELETE", key, nil, options)
	return entry.Revision, err
}

// Query fetches pages as they are needed. An error is the last thing that it yields.
func (t Table[T]) Query(ctx context.Context, query Query, options ...Option) iter.Seq2[T, error] {
	return t.rows(ctx, query, options, nil)
}

func (t Table[T]) rows(ctx context.Context, query Query, options []Option, check func(token string)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		body := struct {
			Query
			Cursor string `json:"cursor,omitempty"`
			Check  bool   `json:"check"`
		}{Query: query, Check: check != nil}
		request := t.request("POST", "query", &body, options)
		// The option Limit is for this loop, and not for the sidecar.
		left := math.MaxInt
		if limit, err := strconv.Atoi(request.Parameters.Get("limit")); err == nil {
			left = limit
			request.Parameters.Del("limit")
		}
		for left != 0 {
			body.PageSize = min(cmp.Or(query.PageSize, pageRows), left)
			var page struct {
				Rows          []T
				Cursor, Check string
			}
			if err := t.client.Call(ctx, request, &page); err != nil {
				yield(*new(T), err)
				return
			}
			left -= len(page.Rows)
			if check != nil {
				check(page.Check)
			}
			for _, row := range page.Rows {
				if !yield(row, nil) {
					return
				}
			}
			if body.Cursor = page.Cursor; page.Cursor == "" {
				return
			}
		}
	}
}
