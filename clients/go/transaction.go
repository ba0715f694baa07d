package podtable

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"
)

// Tx is one try of a transaction. All reads come first. Writes are made together, once the function has returned.
type Tx struct {
	ctx    context.Context
	checks []any
	ops    []any
	known  knownFields
	// Why some write could not be encoded.
	err error
}

type object = map[string]any

var errReadAfterWrite = errors.New("a transaction must do all its reads before its writes")

// add encodes op now, since the caller may go on to change its maps and slices.
func (tx *Tx) add(op any) {
	text, err := json.Marshal(op)
	tx.ops, tx.err = append(tx.ops, json.RawMessage(text)), cmp.Or(tx.err, err)
}

// Transaction runs work again while what it read has changed, even if it failed, so work should do nothing else.
func (c *Client) Transaction(ctx context.Context, work func(*Tx) error) error {
	for conflicts, began := 1, time.Now(); ; conflicts++ {
		tx := &Tx{ctx, []any{}, []any{}, knownFields{}, nil}
		failure := work(tx)
		failure = cmp.Or(failure, tx.err)
		if failure != nil {
			tx.ops = tx.ops[:0]
			clear(tx.known)
		}
		if len(tx.checks)+len(tx.ops) == 0 {
			return failure
		}
		body := object{"checks": tx.checks, "ops": tx.ops}
		err := c.Call(ctx, Request{Method: "POST", Path: []string{"txn"}, Header: tx.known.header(), Body: body}, nil)
		isConflict := errors.Is(err, ErrConflict) && strings.HasPrefix(err.Error(), "checks[")
		if !isConflict || time.Since(began) >= c.retryFor || !backOff(ctx, conflicts) {
			return cmp.Or(failure, err)
		}
	}
}

// TxTable is a table within a transaction.
type TxTable[T any] struct {
	table Table[T]
	tx    *Tx
}

// In gives the table's reads and writes within a transaction.
func (t Table[T]) In(tx *Tx) TxTable[T] { return TxTable[T]{t, tx} }

// Get fails with ErrNotFound if there is no such row, and the transaction then depends on that.
func (t TxTable[T]) Get(key any) (row T, err error) {
	if len(t.tx.ops) > 0 {
		return row, errReadAfterWrite
	}
	entry, err := t.table.Get(t.tx.ctx, key)
	// A tentative row has no revision to check, and this commits it.
	for err == nil && entry.Revision == 0 {
		entry, err = t.table.Get(t.tx.ctx, key, Linearizable())
	}
	if err == nil || errors.Is(err, ErrNotFound) {
		t.tx.checks = append(t.tx.checks, object{"table": t.table.name, "key": key, "revision": entry.Revision})
	}
	return entry.Row, err
}

// GetAll gives the rows that a Bag has for the key, which may be none. Any other table has at most one.
func (t TxTable[T]) GetAll(key any) ([]T, error) {
	if len(t.tx.ops) > 0 {
		return nil, errReadAfterWrite
	}
	lookup, err := t.table.Lookup(t.tx.ctx, key)
	for err == nil && len(lookup.Rows) > 0 && lookup.Revision == 0 {
		lookup, err = t.table.Lookup(t.tx.ctx, key, Linearizable())
	}
	if err == nil {
		t.tx.checks = append(t.tx.checks, object{"table": t.table.name, "key": key, "revision": lookup.Revision})
	}
	return lookup.Rows, err
}

// Query gives all rows at once.
func (t TxTable[T]) Query(query Query) ([]T, error) { return t.query(query) }

// QueryLimit gives at most so many rows.
func (t TxTable[T]) QueryLimit(query Query, rows int) ([]T, error) {
	return t.query(query, Limit(rows))
}

func (t TxTable[T]) query(query Query, options ...Option) (rows []T, err error) {
	if len(t.tx.ops) > 0 {
		return nil, errReadAfterWrite
	}
	check := func(token string) { t.tx.checks = append(t.tx.checks, object{"table": t.table.name, "query": token}) }
	for row, err := range t.table.rows(t.tx.ctx, query, options, check) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// Put writes a row.
func (t TxTable[T]) Put(row T) {
	t.tx.known.add(t.table.name, row)
	t.tx.add(object{"op": "put", "table": t.table.name, "row": row})
}

// PutFor writes a row that expires after life, or Never.
func (t TxTable[T]) PutFor(row T, life time.Duration) {
	t.tx.known.add(t.table.name, row)
	t.tx.add(object{"op": "put", "table": t.table.name, "row": row, "ttl": lifetime(life)})
}

// Patch changes a row.
func (t TxTable[T]) Patch(key any, patch Patch) {
	t.tx.add(struct {
		Op    string `json:"op"`
		Table string `json:"table"`
		Key   any    `json:"key"`
		Patch
	}{"patch", t.table.name, key, patch})
}

// Delete deletes a row.
func (t TxTable[T]) Delete(key any) {
	t.tx.add(object{"op": "delete", "table": t.table.name, "key": key})
}

// AddIn adds a message if the transaction commits.
func (q Queue[T]) AddIn(tx *Tx, body T) {
	tx.add(object{"op": "enqueue", "queue": q.name, "body": body})
}

// AckIn acknowledges a message. The transaction fails if the receipt is no longer current.
func (q Queue[T]) AckIn(tx *Tx, receipt string) {
	tx.add(object{"op": "ack", "queue": q.name, "receipt": receipt})
}

// PublishIn publishes a message if the transaction commits.
func (t Topic[T]) PublishIn(tx *Tx, body T, tags ...string) {
	tx.add(object{"op": "publish", "topic": t.name, "body": body, "tags": tags})
}
