package podtable

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"time"
)

// Table has rows of type T. A key is its value, or a slice for several fields. A Bag is read with Query.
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

// Patch is changes to one row, which are made all together.
type Patch struct {
	Set       map[string]any    `json:"set,omitempty"`
	Unset     []string          `json:"unset,omitempty"`
	Increment map[string]any    `json:"increment,omitempty"`
	Floor     map[string]any    `json:"floor,omitempty"`
	Add       map[string][]any  `json:"add,omitempty"`
	Merge     map[string][]byte `json:"merge,omitempty"`
}

// Query is all rows until it is narrowed. From and Through are inclusive, Above and To exclusive.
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

// TTL is how long the written row lives.
func TTL(life time.Duration) Option {
	return func(request *Request) { request.Parameters.Set("ttl", duration(life)) }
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

func (t Table[T]) byKey(ctx context.Context, method string, key, body any, options []Option) (entry Entry[T], err error) {
	text, err := json.Marshal(key)
	if err != nil {
		return entry, err
	}
	request := t.request(method, "rows", body, options)
	request.Parameters.Set("key", string(text))
	err = t.client.Call(ctx, request, &entry)
	return entry, err
}

// Get fails with ErrNotFound if there is no such row.
func (t Table[T]) Get(ctx context.Context, key any, options ...Option) (Entry[T], error) {
	return t.byKey(ctx, "GET", key, nil, options)
}

// Put gives the row as it is stored, with defaults and a generated key.
func (t Table[T]) Put(ctx context.Context, row T, options ...Option) (entry Entry[T], err error) {
	err = t.client.Call(ctx, t.request("POST", "rows", row, options), &entry)
	return entry, err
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
		for {
			var page struct {
				Rows          []T
				Cursor, Check string
			}
			if err := t.client.Call(ctx, t.request("POST", "query", body, options), &page); err != nil {
				yield(*new(T), err)
				return
			}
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
