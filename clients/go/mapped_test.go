//go:build linux

package podtable

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"podtable.io/podtable/internal/mapped"
)

const (
	getOne = "GET /v1/tables/t/rows?key=1"
	ask    = "POST /v1/tables/t/map"

	patience = 30 * time.Second
)

// A busy machine must not make an ask fail.
func init() { askWait = patience }

// sampleSidecar has the sample's rows, on the socket and in a file.
type sampleSidecar struct {
	*mock
	path string
	ID   string
	Gets []struct {
		Key      int64
		Row      json.RawMessage
		Revision uint64
		Socket   bool
	}
}

func newSampleSidecar(t *testing.T) *sampleSidecar {
	s := &sampleSidecar{path: filepath.Join(t.TempDir(), "t.table")}
	text, err := os.ReadFile("../testdata/mapped-1.json")
	must(t, err)
	must(t, json.Unmarshal(text, s))
	data, err := os.ReadFile("../testdata/mapped-1.table")
	must(t, err)
	must(t, os.WriteFile(s.path, data, 0o600))
	// The sample's lease ends at zero.
	realClock := mapped.Clock
	mapped.Clock = func() (time.Duration, bool) { return -time.Second, true }
	t.Cleanup(func() { mapped.Clock = realClock })
	s.mock = newMock(t, s.handle)
	return s
}

func (s *sampleSidecar) handle(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, "/map") {
		fmt.Fprintf(w, `{"path":%q,"id":%q,"format":1,"key":["integer"],"askOnMiss":false}`, s.path, s.ID)
		return
	}
	for _, get := range s.Gets {
		if fmt.Sprint(get.Key) == r.FormValue("key") && !get.Socket && string(get.Row) != "null" {
			fmt.Fprintf(w, `{"row":%s,"revision":%d}`, get.Row, get.Revision)
			return
		}
	}
	w.WriteHeader(404)
	fmt.Fprint(w, `{"code":"row_not_found","detail":"\"t\" has no row with that key","status":404}`)
}

func (s *sampleSidecar) get(t *testing.T, options ...Option) {
	t.Helper()
	entry, err := NewTable[item](s.client, "t").Get(t.Context(), 1, options...)
	must(t, err)
	equal(t, entry.Row.N, 1)
}

// compareWithSocket gives how many plain gets sent a request.
func compareWithSocket[T any](t *testing.T, s *sampleSidecar) (requests int) {
	for _, get := range s.Gets {
		table := NewTable[T](s.client, "t")
		wanted, wantedErr := table.Get(t.Context(), get.Key, After(0))
		s.take()
		entry, err := table.Get(t.Context(), get.Key)
		requests += len(s.take())
		equal(t, entry, wanted)
		equal(t, err, wantedErr)
	}
	return requests
}

func TestMappedGetsGiveWhatTheSocketDoes(t *testing.T) {
	s := newSampleSidecar(t)
	s.get(t)
	equal(t, s.expect(t, getOne, ask)[1].header, http.Header{"Content-Length": {"0"}})
	forSocket := 0
	for _, get := range s.Gets {
		if get.Socket {
			forSocket++
		}
	}
	equal(t, compareWithSocket[item](t, s), forSocket)
	equal(t, compareWithSocket[*item](t, s), forSocket)
	equal(t, compareWithSocket[struct{ N int }](t, s), forSocket)
	equal(t, compareWithSocket[map[string]any](t, s), forSocket)
	// Rows of this type fail to decode.
	compareWithSocket[struct{ ID, Name int }](t, s)
}

func TestOtherReadsStayOnTheSocket(t *testing.T) {
	s := newSampleSidecar(t)
	s.get(t, Linearizable())
	s.expect(t, "GET /v1/tables/t/rows?consistency=linearizable&key=1")
	s.get(t)
	s.take()
	s.get(t, After(2))
	_, err := NewTable[item](s.client, "t").Lookup(t.Context(), 1)
	must(t, err)
	s.expect(t, "GET /v1/tables/t/rows?after=2&key=1", getOne)
}

func TestAMappedGetFailsWithItsContext(t *testing.T) {
	s := newSampleSidecar(t)
	s.get(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := NewTable[item](s.client, "t").Get(ctx, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAFileIsAskedForAgainAfterCloseOrTruncation(t *testing.T) {
	s := newSampleSidecar(t)
	s.get(t)
	s.get(t)
	s.client.Close()
	s.get(t)
	must(t, os.Truncate(s.path, 0))
	s.get(t)
	s.expect(t, getOne, ask, getOne, ask, getOne, ask)
}

func TestAFailedAskIsNotRepeatedAtOnceAndIsNoError(t *testing.T) {
	const missing = `{"status":404,"code":"row_not_found"}`
	for _, answer := range []string{`{"status":404}`, `{"status":503}`, `{"path":null,"reason":"full"}`, "nonsense", ""} {
		m := answering(t, missing, answer, missing)
		table := NewTable[item](m.client, "t")
		get := func() {
			_, err := table.Get(t.Context(), 1)
			equal(t, codeOf(err), "row_not_found")
		}
		began := time.Now()
		get()
		m.expect(t, getOne, ask)
		for get(); len(m.take()) == 1; get() {
			if time.Since(began) > patience {
				t.Fatalf("it never asked again after %q", answer)
			}
		}
		// A slow machine only makes this longer.
		if waited := time.Since(began); waited < 50*time.Millisecond {
			t.Errorf("it asked again %v after %q", waited, answer)
		}
	}
}

func TestAGetWithADeadlineDoesNotWaitForTheAsk(t *testing.T) {
	returned := make(chan struct{})
	wasStillAsking := make(chan bool, 1)
	m := newMock(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "POST" {
			select {
			case <-returned:
			case <-r.Context().Done():
			}
			wasStillAsking <- r.Context().Err() == nil
		}
		fmt.Fprint(w, `{"row":{},"revision":1}`)
	})
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	_, err := NewTable[item](m.client, "t").Get(ctx, 1)
	must(t, err)
	close(returned)
	equal(t, <-wasStillAsking, true)
}
