package podtable

import (
	"context"
	"fmt"
	"iter"
	"net/url"
)

// Topic holds numbered messages that every pod can replay and follow.
type Topic[T any] struct {
	client *Client
	name   string
}

// NewTopic names a topic that a ReplicatedTopic declares.
func NewTopic[T any](client *Client, name string) Topic[T] { return Topic[T]{client, name} }

// Message is one of a topic's.
type Message[T any] struct {
	ID   uint64
	Body T
	Tags []string
}

// Publish gives the message's id.
func (t Topic[T]) Publish(ctx context.Context, body T, tags ...string) (uint64, error) {
	var added struct{ ID uint64 }
	message := object{"body": body, "tags": append([]string{}, tags...)}
	err := t.client.Call(ctx, Request{Method: "POST", Path: []string{"topics", t.name, "messages"}, Body: message}, &added)
	return added.ID, err
}

// Follow yields those with any of tags, after an id, or from the oldest if that is zero. It resumes by itself, until ctx
// ends or it yields an error such as ErrHistoryGone.
func (t Topic[T]) Follow(ctx context.Context, after uint64, tags ...string) iter.Seq2[Message[T], error] {
	request := Request{Path: []string{"topics", t.name, "messages"}, Parameters: url.Values{"follow": {"true"}, "tag": tags}}
	return func(yield func(Message[T], error) bool) {
		var lastID string
		if after > 0 {
			lastID = fmt.Sprint(after)
		}
		for event, err := range t.client.events(ctx, request, &lastID) {
			var message Message[T]
			if event.name == "open" {
				continue
			} else if err == nil {
				err = decode(event.data, &message)
			}
			if !yield(message, err) || err != nil {
				return
			}
		}
	}
}
