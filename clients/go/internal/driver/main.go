// Takes the shared scenarios' commands, one JSON object a line. e2e/tests/processes/clients.rs describes them.
package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"iter"
	"log"
	"math"
	"os"
	"time"

	"podtable.io/podtable"
)

type item struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
	N    int64  `json:"n"`
}

type identity struct {
	ID int64 `json:"id"`
}

type profile struct {
	identity
	Nickname string `json:"nick,omitempty"`
	N        int64  `json:"n"`
	Scratch  string `json:"-"`
}

type command struct {
	Op, Table, Body string
	ID              int64
	Row             item
	Revision        *uint64
	Count, PageSize int
	How             string
	Key             json.RawMessage
	IDs             []int64
	Keys            []any
	From            int64
	Rounds          int
	SocketEvery     int
}

var (
	errEmpty    = errors.New("empty")
	cached      *podtable.CachedTable[item]
	cachedPlain *podtable.CachedTable[map[string]any]
)

func first[T any](count int, stream iter.Seq2[T, error], itemsOf func(T) []any) (any, error) {
	items := []any{}
	for event, err := range stream {
		if err != nil {
			return nil, err
		}
		if items = append(items, itemsOf(event)...); len(items) >= count {
			return items[:count], nil
		}
	}
	return items, nil
}

func cachedRow(id int64) any {
	if row, found := cached.Get(id); found {
		return row
	}
	return nil
}

func obey(client *podtable.Client, c command) (answer any, err error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	table := podtable.NewTable[item](client, c.Table)
	queue, topic := podtable.NewQueue[string](client, "jobs"), podtable.NewTopic[string](client, "news")
	increment := podtable.Patch{Increment: map[string]any{"n": 1}}
	var options []podtable.Option
	var after uint64
	if c.Revision != nil {
		after, options = *c.Revision, append(options, podtable.IfRevision(*c.Revision))
	}
	switch c.Op {
	case "put":
		entry, err := table.Put(ctx, c.Row, options...)
		return entry.Revision, err
	case "get":
		entry, err := table.Get(ctx, c.ID)
		if errors.Is(err, podtable.ErrNotFound) {
			return nil, nil
		}
		return entry.Row, err
	case "delete":
		return table.Delete(ctx, c.ID)
	case "increment":
		entry, err := table.Patch(ctx, c.ID, increment)
		return entry.Row.N, err
	case "query":
		return first(math.MaxInt, table.Query(ctx, podtable.Query{From: c.ID, PageSize: 3}), func(row item) []any { return []any{row} })
	case "transfer":
		var total int64
		err := client.Transaction(ctx, func(tx *podtable.Tx) error {
			from, err := table.In(tx).Get(c.ID)
			if err == nil && from.N == 0 {
				return errEmpty
			}
			rows, other := table.In(tx).Query(podtable.Query{PageSize: 1})
			total = 0
			for _, row := range rows {
				total += row.N
			}
			from.N--
			table.In(tx).Put(from)
			table.In(tx).Patch(0, increment)
			queue.AddIn(tx, "moved")
			return errors.Join(err, other)
		})
		if errors.Is(err, errEmpty) {
			return "empty", nil
		}
		return total, err
	case "watch":
		return first(c.Count, table.Watch(ctx, podtable.Watch{After: after, Initial: c.Revision == nil}), func(event podtable.Changes[item]) (pairs []any) {
			for _, change := range event.Changes {
				pairs = append(pairs, []any{change.Op, change.Key})
			}
			return pairs
		})
	case "publish":
		return topic.Publish(ctx, c.Body, "a")
	case "follow":
		return first(c.Count, topic.Follow(ctx, after, "a"), func(message podtable.Message[string]) []any { return []any{message.Body} })
	case "enqueue":
		return queue.Add(ctx, c.Body)
	case "work":
		var handled []any
		err := queue.Work(ctx, 2*time.Second, func(job podtable.Delivery[string]) error {
			handled = append(handled, []any{job.Body, job.Deliveries})
			switch {
			case job.Body == "flaky" && job.Deliveries == 1:
				return errors.New("not yet")
			case job.Body == "slow":
				time.Sleep(3 * time.Second)
			case job.Body == "last":
				cancel()
			}
			return nil
		})
		return handled, err
	case "cache":
		if cached, err = table.Cached(ctx); err != nil {
			return nil, err
		}
		return len(cached.Rows()), nil
	case "cachedPut":
		_, err := cached.Put(ctx, c.Row)
		return cachedRow(c.Row.ID), err
	case "cachedDelete":
		_, err := cached.Delete(ctx, c.ID)
		return cachedRow(c.ID), err
	case "cachedGet":
		return map[string]any{"row": cachedRow(c.ID), "stale": cached.Stale()}, nil
	}
	return obeyOnTable(ctx, client, c)
}

func bump(ctx context.Context, client *podtable.Client, c command) error {
	profiles := podtable.NewTable[profile](client, c.Table)
	switch c.How {
	case "plain":
		plain := podtable.NewTable[map[string]any](client, c.Table)
		entry, err := plain.Get(ctx, c.ID)
		if err != nil {
			return err
		}
		n, err := entry.Row["n"].(json.Number).Int64()
		entry.Row["n"] = n + 1
		_, other := plain.Put(ctx, entry.Row)
		return errors.Join(err, other)
	case "cached":
		mirror, err := profiles.Cached(ctx)
		if err != nil {
			return err
		}
		defer mirror.Close()
		row, _ := mirror.Get(c.ID)
		row.N++
		_, err = mirror.Put(ctx, row)
		return err
	case "transaction":
		return client.Transaction(ctx, func(tx *podtable.Tx) error {
			row, err := profiles.In(tx).Get(c.ID)
			row.N++
			profiles.In(tx).Put(row)
			return err
		})
	}
	entry, err := profiles.Get(ctx, c.ID)
	entry.Row.N++
	_, other := profiles.Put(ctx, entry.Row)
	return errors.Join(err, other)
}

// obeyOnTable takes the commands of clients/tables.rs.
func obeyOnTable(ctx context.Context, client *podtable.Client, c command) (answer any, err error) {
	items := podtable.NewTable[item](client, c.Table)
	plain := podtable.NewTable[map[string]any](client, c.Table)
	query := podtable.Query{PageSize: c.PageSize}
	inTransaction := c.How == "transaction"
	var rows []item
	switch {
	case c.Op == "bump":
		return nil, bump(ctx, client, c)
	case c.Op == "putMixed":
		return nil, client.Transaction(ctx, func(tx *podtable.Tx) error {
			items.In(tx).Put(c.Row)
			podtable.NewTable[*profile](client, c.Table).In(tx).Put(&profile{identity: identity{c.ID}})
			podtable.NewTable[item](client, "rows").In(tx).Put(c.Row)
			return nil
		})
	case c.Op == "limit" && inTransaction:
		err = client.Transaction(ctx, func(tx *podtable.Tx) (err error) {
			rows, err = items.In(tx).QueryLimit(query, c.Count)
			return err
		})
		return append([]item{}, rows...), err
	case c.Op == "limit":
		return first(math.MaxInt, items.Query(ctx, query, podtable.Limit(c.Count)), func(row item) []any { return []any{row} })
	case c.Op == "getAll" && inTransaction:
		err = client.Transaction(ctx, func(tx *podtable.Tx) (err error) {
			rows, err = items.In(tx).GetAll(c.ID)
			return err
		})
		return append([]item{}, rows...), err
	case c.Op == "getAll":
		rows, err = items.GetAll(ctx, c.ID)
		return append([]item{}, rows...), err
	case c.Op == "getBag":
		entry, err := items.Get(ctx, c.ID)
		if err != nil {
			return err.Error(), nil
		}
		return entry.Row, nil
	case c.Op == "lookup":
		lookup, err := items.Lookup(ctx, c.ID)
		return map[string]any{"rows": append([]item{}, lookup.Rows...), "stale": lookup.Stale}, err
	case c.Op == "putForEver" && inTransaction:
		return nil, client.Transaction(ctx, func(tx *podtable.Tx) error {
			items.In(tx).PutFor(c.Row, podtable.Never)
			return nil
		})
	case c.Op == "putForEver":
		_, err = items.Put(ctx, c.Row, podtable.TTL(podtable.Never))
		return nil, err
	case c.Op == "cachePlain":
		if cachedPlain, err = plain.Cached(ctx); err != nil {
			return nil, err
		}
		return len(cachedPlain.Rows()), nil
	case c.Op == "cachedFind" && c.How == "native":
		key := []any{new(time.Time), new(float64), new([]byte)}
		err = json.Unmarshal(c.Key, &key)
		row, _ := cachedPlain.Get(key)
		return row, err
	case c.Op == "cachedFind":
		row, _ := cachedPlain.Get(c.Key)
		return row, nil
	case c.Op == "bytes":
		data := []byte(c.Body)
		if _, err = plain.Put(ctx, map[string]any{"id": data, "data": data}); err != nil {
			return nil, err
		}
		entry, err := plain.Get(ctx, data)
		text, _ := entry.Row["data"].(string)
		data, other := base64.StdEncoding.DecodeString(text)
		return string(data), errors.Join(err, other)
	}
	return obeyOnGets(ctx, client, c)
}

// nOrCode gives a row's n, or nil if there is no row, or an error's code.
func nOrCode(n any, err error) any {
	refusal := new(podtable.Error)
	switch {
	case err == nil:
		return n
	case errors.Is(err, podtable.ErrNotFound):
		return nil
	case errors.As(err, &refusal):
		return refusal.Code
	}
	return err.Error()
}

func readN(ctx context.Context, items podtable.Table[item], id int64, overSocket bool) any {
	if !overSocket {
		entry, err := items.Get(ctx, id)
		return nOrCode(entry.Row.N, err)
	}
	lookup, err := items.Lookup(ctx, id)
	if len(lookup.Rows) == 0 {
		return nOrCode(nil, err)
	}
	return lookup.Rows[0].N
}

// obeyOnGets takes the commands that try mapped gets, and gets of several keys.
func obeyOnGets(ctx context.Context, client *podtable.Client, c command) (any, error) {
	items := podtable.NewTable[item](client, c.Table)
	answers := []any{}
	switch c.Op {
	case "gets":
		for range c.Rounds {
			for _, id := range c.IDs {
				overSocket := c.SocketEvery > 0 && (len(answers)+1)%c.SocketEvery == 0
				answers = append(answers, readN(ctx, podtable.NewTable[item](client, c.Table), id, overSocket))
			}
		}
	case "putAndGet":
		for n := c.From; n < c.From+int64(c.Count); n++ {
			if _, err := items.Put(ctx, item{ID: c.ID, N: n}); err != nil {
				return nil, err
			}
			answers = append(answers, readN(ctx, items, c.ID, false))
		}
	case "getMany":
		entries, err := items.GetMany(ctx, c.IDs)
		if err != nil {
			return nil, err
		}
		rows := make([]*item, len(entries))
		for at, entry := range entries {
			if entry != nil {
				rows[at] = &entry.Row
			}
		}
		return rows, nil
	case "getKeys":
		for _, key := range c.Keys {
			entry, err := podtable.NewTable[map[string]any](client, c.Table).Get(ctx, key)
			answers = append(answers, nOrCode(entry.Row["n"], err))
		}
	default:
		return nil, errors.New(c.Op)
	}
	return answers, nil
}

func main() {
	retryFor, err := time.ParseDuration(os.Getenv("RETRY_SECONDS") + "s")
	client, input := podtable.New(podtable.Options{RetryFor: retryFor}), json.NewDecoder(os.Stdin)
	input.UseNumber()
	for c := (command{}); err == nil && input.Decode(&c) == nil; c = (command{}) {
		var answer any
		answer, err = obey(client, c)
		if refusal := new(podtable.Error); errors.As(err, &refusal) {
			answer, err = map[string]string{"error": refusal.Code}, nil
		}
		err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(answer))
	}
	if err != nil {
		log.Fatal(err)
	}
}
