//go:build linux

package mapped

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"
)

func (s *sample) mappings(t *testing.T) int {
	maps, err := os.ReadFile("/proc/self/maps")
	must(t, err)
	return bytes.Count(maps, []byte(s.path))
}

func TestFailedAsksBackOffAndALostFileIsAskedForAtOnce(t *testing.T) {
	s := loadSample(t)
	tables := new(Tables)
	defer tables.Close()
	for _, millis := range []time.Duration{50, 100, 200, 400, 800, 1600, 3200, 6400, 10000, 10000} {
		finish := tables.BeginAsk("t")
		if tables.BeginAsk("t") != nil {
			t.Fatal("two asks are under way")
		}
		finish(Offer{})
		if backoff := tables.find("t").backoff; backoff != millis*time.Millisecond {
			t.Fatalf("the wait is %v, not %d ms", backoff, millis)
		} else if millis == 10000 && tables.BeginAsk("t") != nil {
			t.Fatal("it asks again at once")
		}
		started = started.Add(-millis * time.Millisecond)
	}
	tables.BeginAsk("t")(s.offer())
	if tables.Get("t", 1, new(Record)) != Found || tables.BeginAsk("t") != nil {
		t.Fatal("the file is not in use")
	}
	s.write(t, make([]byte, len(s.data)))
	if tables.Get("t", 1, new(Record)) != UseSocket || s.mappings(t) != 0 {
		t.Fatal("the retired file is still in use")
	}
	tables.BeginAsk("t")(Offer{})
	if backoff := tables.find("t").backoff; backoff != minBackoff {
		t.Errorf("the wait is %v", backoff)
	}
}

func TestTablesAreBoundedAndDeadOnesMakeRoom(t *testing.T) {
	s := loadSample(t)
	tables := new(Tables)
	defer tables.Close()
	for number := range maxTables {
		tables.BeginAsk(fmt.Sprint(number))(s.offer())
	}
	if tables.BeginAsk("more") != nil || s.mappings(t) != maxTables {
		t.Fatalf("it asks for one more, or has %d files", s.mappings(t))
	}
	pass(maxBackoff)
	if tables.BeginAsk("more") == nil || s.mappings(t) != 0 {
		t.Errorf("no room was made, or it has %d files", s.mappings(t))
	}
}

func TestCloseLetsGoAlsoOfAFileThatIsBeingAskedFor(t *testing.T) {
	s := loadSample(t)
	tables := new(Tables)
	tables.BeginAsk("open")(s.offer())
	finish := tables.BeginAsk("late")
	tables.Close()
	finish(s.offer())
	if count := s.mappings(t); count != 0 {
		t.Errorf("%d files are mapped", count)
	}
}

func TestDroppedTablesAreUnmapped(t *testing.T) {
	s := loadSample(t)
	new(Tables).BeginAsk("t")(s.offer())
	for began := time.Now(); s.mappings(t) > 0; runtime.GC() {
		if time.Since(began) > 10*time.Second {
			t.Fatal("the file is still mapped")
		}
	}
}

func TestReadersGoOnWhileFilesAreClosedAndOpened(t *testing.T) {
	s := loadSample(t)
	tables := new(Tables)
	defer tables.Close()
	var readers sync.WaitGroup
	for range 4 {
		readers.Add(1)
		go func() {
			defer readers.Done()
			record := new(Record)
			for count := range 10_000 {
				get := s.Gets[count%len(s.Gets)]
				get.check(t, tables.Get("t", get.Key, record), record)
				if count%100 == 0 {
					tables.Close()
				} else if finish := tables.BeginAsk("t"); finish != nil {
					finish(s.offer())
				}
			}
		}()
	}
	readers.Wait()
}
