package podtable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

type item struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
	N    int64  `json:"n"`
}

type seenRequest struct {
	line   string
	header http.Header
}

// mock stands for a sidecar, and notes what it is asked.
type mock struct {
	url    string
	client *Client
	lock   sync.Mutex
	seen   []seenRequest
}

func newMock(t *testing.T, handle http.HandlerFunc) *mock {
	m := new(mock)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		m.lock.Lock()
		m.seen = append(m.seen, seenRequest{strings.TrimSpace(fmt.Sprintf("%s %s %s", r.Method, r.RequestURI, body)), r.Header})
		m.lock.Unlock()
		handle(w, r)
	}))
	t.Cleanup(server.Close)
	m.url = server.URL
	m.client = New(Options{URL: server.URL})
	t.Cleanup(m.client.Close)
	return m
}

// answering gives these answers in turn, and then the last again. An empty one drops the connection.
func answering(t *testing.T, answers ...string) *mock {
	var lock sync.Mutex
	return newMock(t, func(w http.ResponseWriter, _ *http.Request) {
		lock.Lock()
		defer lock.Unlock()
		answer := answers[0]
		if len(answers) > 1 {
			answers = answers[1:]
		}
		if answer == "" {
			panic(http.ErrAbortHandler)
		}
		var status int
		if _, err := fmt.Sscanf(answer, `{"status":%d`, &status); err == nil {
			w.Header().Set("Podtable-Stale", "3")
			w.WriteHeader(status)
		}
		io.WriteString(w, answer)
	})
}

// take gives the requests since it was last called.
func (m *mock) take() []seenRequest {
	m.lock.Lock()
	defer m.lock.Unlock()
	seen := m.seen
	m.seen = nil
	return seen
}

func (m *mock) expect(t *testing.T, wanted ...string) []seenRequest {
	t.Helper()
	seen := m.take()
	if !slices.EqualFunc(seen, wanted, func(request seenRequest, line string) bool { return request.line == line }) {
		t.Fatalf("the requests were %v, not %q", seen, wanted)
	}
	return seen
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, wanted T) {
	t.Helper()
	if !reflect.DeepEqual(got, wanted) {
		t.Errorf("got %+v, not %+v", got, wanted)
	}
}

func codeOf(err error) string {
	var refusal *Error
	if errors.As(err, &refusal) {
		return refusal.Code
	}
	return ""
}

func TestTheOrderOfAddresses(t *testing.T) {
	usual := filepath.Join(t.TempDir(), "podtable.sock")
	expect := func(given Options, socket, url string) {
		t.Helper()
		equal(t, given.withAddress(usual), Options{Socket: socket, URL: cmp.Or(url, defaultURL)})
	}
	t.Setenv("PODTABLE_SOCKET", "")
	t.Setenv("PODTABLE_URL", "")
	expect(Options{}, "", "")
	must(t, os.WriteFile(usual, nil, 0o600))
	expect(Options{}, usual, "")
	t.Setenv("PODTABLE_URL", "http://localhost:1")
	expect(Options{}, "", "http://localhost:1")
	t.Setenv("PODTABLE_SOCKET", "/set")
	expect(Options{}, "/set", "http://localhost:1")
	expect(Options{Socket: "/given"}, "/given", "http://localhost:1")
	expect(Options{URL: "http://localhost:2"}, "", "http://localhost:2")
}

func TestAWriteIsTriedAgainUnderOneKey(t *testing.T) {
	m := answering(t, "", `{"status":503,"code":"unavailable"}`, `{"row":{"id":1,"n":2},"revision":7}`)
	entry, err := NewTable[item](m.client, "a/b").Put(t.Context(), item{ID: 1}, TTL(time.Second))
	must(t, err)
	equal(t, entry, Entry[item]{item{ID: 1, N: 2}, 7})
	const put = `POST /v1/tables/a%2Fb/rows?ttl=1000ms {"id":1,"name":"","n":0}`
	seen := m.expect(t, put, put, put)
	equal(t, len(seen[0].header.Get("Idempotency-Key")), 26)
	equal(t, seen[0].header.Get("Podtable-Retry-Seconds"), "15")
	equal(t, seen[0].header.Get("Podtable-Fields"), "a%2Fb=id,name,n")
	equal(t, seen[2].header, seen[0].header)
}

func TestACallersOwnKeyIsKeptForTheHour(t *testing.T) {
	m := answering(t, "{}")
	must(t, m.client.Call(t.Context(), Request{Method: "POST", Header: http.Header{"Idempotency-Key": {"mine"}}}, nil))
	equal(t, m.expect(t, "POST /v1")[0].header, http.Header{"Idempotency-Key": {"mine"}, "Content-Length": {"0"}})
}

func TestAFunctionGivesExtraHeadersOnceForEachCall(t *testing.T) {
	type traceKey struct{}
	m := answering(t, `{"status":503,"code":"unavailable"}`, "{}", `{"status":410,"code":"history_gone"}`)
	calls := 0
	client := New(Options{URL: m.url, Headers: HeaderFunc(func(ctx context.Context) http.Header {
		calls++
		trace, _ := ctx.Value(traceKey{}).(string)
		return http.Header{"Traceparent": {trace}, "a": {"extra"}, "Idempotency-Key": {"same"}}
	})})
	defer client.Close()
	traced := func(trace string) context.Context { return context.WithValue(t.Context(), traceKey{}, trace) }
	must(t, client.Call(traced("1"), Request{Method: "POST", Header: http.Header{"A": {"own"}}}, nil))
	for _, err := range NewTopic[string](client, "news").Follow(traced("2"), 0) {
		equal(t, codeOf(err), "history_gone")
	}
	var sent []string
	seen := m.take()
	for _, request := range seen {
		sent = append(sent, fmt.Sprint(request.header["Traceparent"], request.header["A"]))
	}
	equal(t, sent, []string{"[1] [own]", "[1] [own]", "[2] [extra]"})
	equal(t, calls, 2)
	equal(t, slices.Contains(seen[0].header["Idempotency-Key"], "same"), false)
	equal(t, fmt.Sprint(client.Call(traced("\r\nB: 2"), Request{}, nil)), `invalid value for the header "Traceparent"`)
}

func TestTheCodesOfFailures(t *testing.T) {
	post := Request{Method: "POST"}
	nowhere := New(Options{Socket: filepath.Join(t.TempDir(), "none"), RetryFor: time.Nanosecond})
	equal(t, codeOf(nowhere.Call(t.Context(), post, nil)), "unreachable")

	m := answering(t, "", `{"status":500,"code":"internal"}`)
	equal(t, codeOf(m.client.Call(t.Context(), post, nil)), "outcome_unknown")
	equal(t, codeOf(m.client.Call(t.Context(), post, nil)), "internal")

	m.take()
	err := m.client.Call(t.Context(), Request{Header: http.Header{"A": {"b\r\nC: d"}}}, nil)
	equal(t, fmt.Sprint(err), `invalid value for the header "A"`)
	m.expect(t)
}

func TestAWriteThatIsCancelledOnItsWayMayHaveBeenMade(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	m := newMock(t, func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	})
	if err := m.client.Call(ctx, Request{Method: "POST"}, nil); !errors.Is(err, ErrOutcomeUnknown) || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestALookupOfNoRowCanBeStale(t *testing.T) {
	m := answering(t, `{"status":404,"code":"row_not_found"}`)
	lookup, err := NewTable[item](m.client, "t").Lookup(t.Context(), "a b")
	must(t, err)
	equal(t, lookup, Lookup[item]{Stale: true})
	equal(t, m.expect(t, "GET /v1/tables/t/rows?key=%22a+b%22")[0].header, http.Header{})
}

func TestGetMany(t *testing.T) {
	m := answering(t,
		`{"results":[{"row":{"id":1},"revision":7},{"row":null,"revision":0},{"row":{"id":3},"tentative":true}],"revision":9}`,
		`{"results":[],"revision":9}`,
		`{"results":[{"rows":[{"id":1}],"revision":7}],"revision":9}`)
	table := NewTable[item](m.client, "t")
	entries, err := table.GetMany(t.Context(), []int{1, 2, 3}, After(5))
	must(t, err)
	equal(t, entries, []*Entry[item]{{item{ID: 1}, 7}, nil, {item{ID: 3}, 0}})
	entries, err = table.GetMany(t.Context(), []int(nil))
	must(t, err)
	equal(t, len(entries), 0)
	m.expect(t, `POST /v1/tables/t/get?after=5 {"keys":[1,2,3]}`, `POST /v1/tables/t/get {"keys":[]}`)
	_, err = table.GetMany(t.Context(), []int{1})
	equal(t, err, table.bagError())
}

func TestAStreamResumesAfterItsLastWholeEvent(t *testing.T) {
	long := strings.Repeat("x", 100_000)
	m := answering(t,
		"id: 1\ndata: {\"id\":1,\"body\":\""+long+"\"}\n\nid: 2\ndata: {\"id\":2",
		"id: 2\ndata: {\"id\":2,\"body\":\"b\"}\n\n",
		`{"status":410,"code":"history_gone"}`)
	var got []string
	for message, err := range NewTopic[string](m.client, "news").Follow(t.Context(), 0) {
		got = append(got, message.Body+codeOf(err))
	}
	equal(t, got, []string{long, "b", "history_gone"})
	var resumedAt []string
	for _, request := range m.take() {
		resumedAt = append(resumedAt, request.header.Get("Last-Event-Id"))
	}
	equal(t, resumedAt, []string{"", "1", "2"})
}
