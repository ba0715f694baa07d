package podtable

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// The sidecar reports every second.
const silence = 3 * time.Second

// CachedTable shows what the pod's sidecar does, a moment later, and the writes made through it at once. All readers
// share the slices and maps inside its rows.
type CachedTable[T any] struct {
	table Table[T]
	stop  context.CancelFunc

	lock       sync.RWMutex
	rows       map[string]T
	keys       keyTypes
	mark       uint64
	freshUntil time.Time
	failure    error
	// Closed and replaced whenever mark or failure changes.
	news chan struct{}
}

type progress struct {
	Mark         uint64
	StaleSeconds *uint64
}

// Cached makes a copy in this process, and returns once all rows are here. It is kept current until Close.
func (t Table[T]) Cached(ctx context.Context) (*CachedTable[T], error) {
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	c := &CachedTable[T]{table: t, stop: stop, news: make(chan struct{})}
	go func() {
		for life.Err() == nil {
			if err := c.mirror(life); !errors.Is(err, ErrHistoryGone) {
				c.announce(func() { c.failure = err })
				pause(life, time.Second)
			}
		}
	}()
	if err := c.catchUp(ctx); err != nil {
		stop()
		return nil, err
	}
	return c, nil
}

// Close stops keeping it current.
func (c *CachedTable[T]) Close() { c.stop() }

func (c *CachedTable[T]) announce(change func()) {
	c.lock.Lock()
	defer c.lock.Unlock()
	change()
	close(c.news)
	c.news = make(chan struct{})
}

func (c *CachedTable[T]) mirror(ctx context.Context) error {
	request := c.table.request("GET", "watch", nil, nil)
	request.Parameters.Set("mirror", "true")
	var rows map[string]T
	var keys keyTypes
	for event, err := range c.table.client.events(ctx, request, new(string)) {
		switch {
		case err != nil:
		case event.name == "open":
			// Readers keep the old rows until the new ones are all there.
			rows = map[string]T{}
			keys, err = c.table.keyTypes(ctx)
		case event.name == "progress":
			var report progress
			err = decode(event.data, &report)
			c.announce(func() {
				c.rows, c.keys = rows, keys
				c.mark, c.failure, c.freshUntil = report.Mark, nil, time.Time{}
				if report.StaleSeconds == nil {
					c.freshUntil = time.Now().Add(silence)
				}
			})
		default:
			err = c.apply(rows, keys, event.data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *CachedTable[T]) apply(rows map[string]T, keys keyTypes, data []byte) error {
	changes, err := changesIn[T](data)
	if err != nil {
		return err
	}
	c.lock.Lock()
	defer c.lock.Unlock()
	for _, change := range changes {
		if change.Op == "clear" {
			clear(rows)
		} else if change.New == nil {
			delete(rows, keys.canonical(change.Key))
		} else {
			rows[keys.canonical(change.Key)] = *change.New
		}
	}
	return nil
}

// Get also says whether there is such a row.
func (c *CachedTable[T]) Get(key any) (T, bool) {
	c.lock.RLock()
	defer c.lock.RUnlock()
	row, found := c.rows[c.keys.canonical(key)]
	return row, found
}

// Rows are in no order.
func (c *CachedTable[T]) Rows() []T {
	c.lock.RLock()
	defer c.lock.RUnlock()
	return slices.Collect(maps.Values(c.rows))
}

// Stale says whether it has lost touch with the sidecar, or the sidecar with the store.
func (c *CachedTable[T]) Stale() bool {
	c.lock.RLock()
	defer c.lock.RUnlock()
	return time.Now().After(c.freshUntil)
}

func (c *CachedTable[T]) catchUp(ctx context.Context) error {
	var wanted progress
	for err := c.table.client.Call(ctx, c.table.request("POST", "sync", nil, nil), &wanted); ; {
		c.lock.RLock()
		mark, failure, news := c.mark, cmp.Or(c.failure, ctx.Err()), c.news
		c.lock.RUnlock()
		if err != nil || mark >= wanted.Mark {
			return err
		} else if failure != nil {
			return failure
		}
		select {
		case <-news:
		case <-ctx.Done():
		}
	}
}

// Sync waits until it shows all that a read from the sidecar would now, such as a transaction's writes.
func (c *CachedTable[T]) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	if err := c.catchUp(ctx); err != nil {
		return &Error{500, "cache_behind", "the cached table is behind: " + err.Error()}
	}
	return nil
}

func (c *CachedTable[T]) shown(ctx context.Context, err error) error {
	if err != nil {
		return err
	}
	return c.Sync(ctx)
}

// Put is as a Table's. With the code "cache_behind", the write was made but does not show yet.
func (c *CachedTable[T]) Put(ctx context.Context, row T, options ...Option) (Entry[T], error) {
	entry, err := c.table.Put(ctx, row, options...)
	return entry, c.shown(ctx, err)
}

// Patch is as a Table's.
func (c *CachedTable[T]) Patch(ctx context.Context, key any, patch Patch, options ...Option) (Entry[T], error) {
	entry, err := c.table.Patch(ctx, key, patch, options...)
	return entry, c.shown(ctx, err)
}

// Delete is as a Table's.
func (c *CachedTable[T]) Delete(ctx context.Context, key any, options ...Option) (uint64, error) {
	revision, err := c.table.Delete(ctx, key, options...)
	return revision, c.shown(ctx, err)
}
