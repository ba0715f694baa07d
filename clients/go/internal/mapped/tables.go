// Keeps one client's open files by table name, and decides when to ask for one.

package mapped

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Any further table is read over the socket.
	maxTables = 1024
	// The wait after a failed ask is doubled each time, between these.
	minBackoff = 50 * time.Millisecond
	maxBackoff = 10 * time.Second
)

// Tables may be used by many goroutines. Its zero value is ready.
type Tables struct {
	// From a name to its *table. It is read without the lock, and changed with it.
	byName sync.Map

	lock  sync.Mutex
	count int
	// No room is made for more tables before this time, by elapsed.
	nextSweep time.Duration
}

// table is guarded by the lock of Tables, except that its file can be loaded without.
type table struct {
	file     atomic.Pointer[file]
	isAsking bool
	// By elapsed.
	nextAsk time.Duration
	backoff time.Duration
}

func (t *Tables) find(name string) *table {
	found, _ := t.byName.Load(name)
	entry, _ := found.(*table)
	return entry
}

// Get gives Found and fills in record, or else NoRow or UseSocket.
func (t *Tables) Get(name string, key any, record *Record) Outcome {
	entry := t.find(name)
	if entry == nil {
		return UseSocket
	}
	file := entry.file.Load()
	if file == nil {
		return UseSocket
	}
	outcome := file.get(key, record)
	if outcome != lost {
		return outcome
	}
	entry.file.CompareAndSwap(file, nil)
	file.close()
	return UseSocket
}

// BeginAsk gives nil unless it is time to ask for the table's file. The caller must then do so, and call finish with the
// offer, or with an empty one if it got none.
func (t *Tables) BeginAsk(name string) (finish func(Offer)) {
	if entry := t.find(name); !IsSupported || entry != nil && entry.file.Load() != nil {
		return nil
	}
	t.lock.Lock()
	defer t.lock.Unlock()
	entry := t.findOrAdd(name)
	if entry == nil || entry.isAsking || entry.file.Load() != nil || elapsed() < entry.nextAsk {
		return nil
	}
	entry.isAsking = true
	return func(offer Offer) { t.finishAsk(name, entry, offer) }
}

func (t *Tables) finishAsk(name string, entry *table, offer Offer) {
	file, err := open(offer)
	t.lock.Lock()
	defer t.lock.Unlock()
	entry.isAsking = false
	switch {
	case err != nil:
		entry.backoff = min(max(2*entry.backoff, minBackoff), maxBackoff)
		entry.nextAsk = elapsed() + entry.backoff
	case t.find(name) != entry:
		// The client was closed meanwhile.
		file.close()
	default:
		entry.backoff = 0
		entry.file.Store(file)
	}
}

// findOrAdd gives nil if there is no room.
func (t *Tables) findOrAdd(name string) *table {
	if entry := t.find(name); entry != nil {
		return entry
	}
	if t.count == maxTables && elapsed() >= t.nextSweep {
		t.nextSweep = elapsed() + maxBackoff
		t.removeIf(func(entry *table) bool {
			file := entry.file.Load()
			return !entry.isAsking && (file == nil || !file.holds())
		})
	}
	if t.count == maxTables {
		return nil
	}
	entry := new(table)
	t.byName.Store(name, entry)
	t.count++
	return entry
}

func (t *Tables) removeIf(isUnwanted func(*table) bool) {
	for name, found := range t.byName.Range {
		if entry := found.(*table); isUnwanted(entry) {
			t.byName.Delete(name)
			t.count--
			if file := entry.file.Swap(nil); file != nil {
				file.close()
			}
		}
	}
}

// Close lets go of all files. They can be asked for again.
func (t *Tables) Close() {
	t.lock.Lock()
	defer t.lock.Unlock()
	t.removeIf(func(*table) bool { return true })
}
