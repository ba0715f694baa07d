package podtable

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"
)

const longPoll = 20 * time.Second

// Queue holds work that one consumer at a time takes and acknowledges.
type Queue[T any] struct {
	client *Client
	name   string
}

// NewQueue names a queue that a ReplicatedQueue declares.
func NewQueue[T any](client *Client, name string) Queue[T] { return Queue[T]{client, name} }

// Delivery is a message that has been taken. Deliveries is one the first time.
type Delivery[T any] struct {
	ID         int64
	Body       T
	Receipt    string
	Deliveries int
}

func (q Queue[T]) post(ctx context.Context, route string, body object, answer any) error {
	return q.client.Call(ctx, Request{Method: "POST", Path: []string{"queues", q.name, route}, Body: body}, answer)
}

// Add gives the message's id.
func (q Queue[T]) Add(ctx context.Context, body T) (int64, error) { return q.AddAfter(ctx, body, 0) }

// AddAfter keeps the message out of sight for delay.
func (q Queue[T]) AddAfter(ctx context.Context, body T, delay time.Duration) (int64, error) {
	var added struct{ ID int64 }
	err := q.post(ctx, "messages", object{"body": body, "delay": duration(delay)}, &added)
	return added.ID, err
}

// Take gives no messages if none has come within wait.
func (q Queue[T]) Take(ctx context.Context, most int, wait time.Duration) ([]Delivery[T], error) {
	return q.take(ctx, object{"max": most}, wait)
}

func (q Queue[T]) take(ctx context.Context, terms object, wait time.Duration) ([]Delivery[T], error) {
	var taken struct{ Messages []Delivery[T] }
	terms["wait"] = duration(wait)
	err := q.client.Call(ctx, Request{Method: "POST", Path: []string{"queues", q.name, "take"}, Body: terms, Wait: wait}, &taken)
	return taken.Messages, err
}

// Ack fails with ErrConflict if the receipt is no longer current.
func (q Queue[T]) Ack(ctx context.Context, receipt string) error {
	return q.post(ctx, "ack", object{"receipt": receipt}, nil)
}

// Reject sends the message to the rear, after delay.
func (q Queue[T]) Reject(ctx context.Context, receipt string, delay time.Duration) error {
	return q.post(ctx, "reject", object{"receipt": receipt, "delay": duration(delay)}, nil)
}

// Extend keeps the message from others for lease from now.
func (q Queue[T]) Extend(ctx context.Context, receipt string, lease time.Duration) error {
	return q.post(ctx, "extend", object{"receipt": receipt, "visibilityTimeout": duration(lease)}, nil)
}

// Work handles one message at a time, until ctx ends. A message is kept from others while handle runs, and returns
// within lease if this process dies. One that fails comes again after a pause that grows to a minute.
func (q Queue[T]) Work(ctx context.Context, lease time.Duration, handle func(Delivery[T]) error) error {
	for ctx.Err() == nil {
		taken, err := Queue[json.RawMessage](q).take(ctx, object{"visibilityTimeout": duration(lease)}, longPoll)
		if len(taken) > 0 {
			err = q.deliver(context.WithoutCancel(ctx), taken[0], lease, handle)
		}
		// A conflict is usual: the handler may have acknowledged it in a transaction.
		if mayPass(err) {
			pause(ctx, time.Second)
		} else if err != nil && !errors.Is(err, ErrConflict) {
			return err
		}
	}
	return nil
}

func (q Queue[T]) deliver(ctx context.Context, raw Delivery[json.RawMessage], lease time.Duration, handle func(Delivery[T]) error) error {
	holding, release := context.WithCancel(ctx)
	defer release()
	go func() {
		for pause(holding, lease/3) {
			_ = q.Extend(holding, raw.Receipt, lease) // If it is lost, the message comes again.
		}
	}()
	delivery := Delivery[T]{ID: raw.ID, Receipt: raw.Receipt, Deliveries: raw.Deliveries}
	err := decode(raw.Body, &delivery.Body)
	if err == nil {
		err = handle(delivery)
	}
	if err == nil {
		return q.Ack(ctx, raw.Receipt)
	}
	slog.Warn("a message has failed", "queue", q.name, "id", raw.ID, "error", err)
	return q.Reject(ctx, raw.Receipt, min(250*time.Millisecond<<min(raw.Deliveries, 8), time.Minute))
}
