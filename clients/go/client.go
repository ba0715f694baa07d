// Package podtable is a client for the podtable sidecar in this pod.
package podtable

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"podtable.io/podtable/internal/mapped"
	"podtable.io/podtable/internal/transport"
)

const (
	answerWait    = 30 * time.Second
	defaultSocket = "/var/run/podtable/podtable.sock"
	defaultURL    = "http://127.0.0.1:7420"
)

// Error is a refusal or a lost answer. Code is stable: with "outcome_unknown" a write may have been made, and with
// "unreachable" nothing was done.
type Error struct {
	Status int    `json:"status"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

func (e *Error) Error() string { return e.Detail }

// Is compares by code, so that errors.Is(err, ErrNotFound) works.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}

// The errors that callers most often tell apart.
var (
	ErrNotFound       = &Error{404, "row_not_found", "there is no such row"}
	ErrConflict       = &Error{409, "conflict", "something has changed meanwhile"}
	ErrHistoryGone    = &Error{410, "history_gone", "those changes are no longer kept"}
	ErrPrecondition   = &Error{412, "precondition_failed", "the row has another revision"}
	ErrOutcomeUnknown = &Error{504, "outcome_unknown", "the write may have been made"}
)

func mayPass(err error) bool {
	var e *Error
	return errors.As(err, &e) && (e.Status == 429 || e.Status == 503 || e.Status == 504)
}

// withCode gives a transport's error its code. One for a request that is not valid has none, and is not tried again.
func withCode(err error) error {
	if errors.Is(err, transport.ErrNotSent) {
		return &Error{503, "unreachable", err.Error()}
	} else if errors.Is(err, transport.ErrLost) {
		return &Error{504, ErrOutcomeUnknown.Code, err.Error()}
	}
	return err
}

func refusal(status int, body []byte) error {
	e := &Error{status, "unexpected", fmt.Sprintf("the answer was %d, and not a sidecar's", status)}
	_ = json.Unmarshal(body, e) // What is not a problem document leaves it as it is.
	return e
}

// Options say where the sidecar is. Without an address: PODTABLE_SOCKET, or else PODTABLE_URL, or else the socket
// /var/run/podtable/podtable.sock if it exists, or else http://127.0.0.1:7420.
type Options struct {
	URL    string
	Socket string
	// RetryFor is how long a call, or a transaction, is tried again; 15 seconds if zero.
	RetryFor time.Duration
	// Headers gives extra headers, such as traceparent. It is called with the caller's context, once for each call over the
	// socket and for each connection of a stream. A header that the call sets itself comes first.
	Headers HeaderSource
}

// HeaderSource is an interface, and not a function, so that Options can be compared.
type HeaderSource interface {
	Headers(ctx context.Context) http.Header
}

// HeaderFunc makes a HeaderSource of a function.
type HeaderFunc func(ctx context.Context) http.Header

func (f HeaderFunc) Headers(ctx context.Context) http.Header { return f(ctx) }

// withAddress fills in URL, and Socket if one is to be used.
func (o Options) withAddress(usualSocket string) Options {
	if o.URL == "" {
		o.Socket = cmp.Or(o.Socket, os.Getenv("PODTABLE_SOCKET"))
		o.URL = os.Getenv("PODTABLE_URL")
	}
	if o.URL == "" && o.Socket == "" {
		if _, err := os.Stat(usualSocket); err == nil {
			o.Socket = usualSocket
		}
	}
	o.URL = cmp.Or(o.URL, defaultURL)
	return o
}

// Client may be used by many goroutines.
type Client struct {
	transport *transport.Transport
	mapped    *mapped.Tables
	retryFor  time.Duration
	headers   HeaderSource
}

// New makes no connection yet.
func New(options Options) *Client {
	options = options.withAddress(defaultSocket)
	return &Client{
		transport: transport.New(options.URL, options.Socket),
		mapped:    new(mapped.Tables),
		retryFor:  cmp.Or(options.RetryFor, 15*time.Second),
		headers:   options.Headers,
	}
}

// Close lets go of idle connections and mapped tables at once, which otherwise happens some time after the client's last
// use. Calls that are under way go on, and a later one opens what it needs.
func (c *Client) Close() {
	c.mapped.Close()
	c.transport.CloseIdle()
}

// Request is for any route of the HTTP API. Path comes after /v1.
type Request struct {
	Method     string
	Path       []string
	Parameters url.Values
	Header     http.Header
	Body       any
	// Wait is how much longer than usual the answer may take.
	Wait time.Duration
}

func target(path []string, parameters url.Values) string {
	var text strings.Builder
	text.Grow(64)
	text.WriteString("/v1")
	for _, segment := range path {
		text.WriteByte('/')
		text.WriteString(url.PathEscape(segment))
	}
	if len(parameters) > 0 {
		text.WriteByte('?')
		text.WriteString(parameters.Encode())
	}
	return text.String()
}

// encode gives what each try of a call sends.
func (c *Client) encode(ctx context.Context, request Request) (encoded transport.Request, err error) {
	encoded.Method = cmp.Or(request.Method, "GET")
	encoded.Target = target(request.Path, request.Parameters)
	encoded.Timeout = answerWait + request.Wait
	if encoded.Method != "GET" {
		encoded.Fields = c.idempotencyFields(request.Header)
	}
	for name, values := range request.Header {
		for _, value := range values {
			encoded.Fields = append(encoded.Fields, transport.Field{Name: name, Value: value})
		}
	}
	encoded.Fields = c.withExtraFields(ctx, encoded.Fields)
	if request.Body != nil {
		encoded.Body, err = json.Marshal(request.Body)
	}
	return encoded, err
}

// withExtraFields adds those of Options.Headers whose names are not among the call's own.
func (c *Client) withExtraFields(ctx context.Context, own []transport.Field) []transport.Field {
	if c.headers == nil {
		return own
	}
	fields := own
	for name, values := range c.headers.Headers(ctx) {
		if slices.ContainsFunc(own, func(field transport.Field) bool { return strings.EqualFold(field.Name, name) }) {
			continue
		}
		for _, value := range values {
			fields = append(fields, transport.Field{Name: name, Value: value})
		}
	}
	return fields
}

// idempotencyFields are those that the caller's own header lacks.
func (c *Client) idempotencyFields(header http.Header) []transport.Field {
	fields := make([]transport.Field, 0, 2+len(header))
	if _, isGiven := header["Idempotency-Key"]; isGiven {
		return fields
	}
	fields = append(fields, transport.Field{Name: "Idempotency-Key", Value: cryptorand.Text()})
	if _, isGiven := header["Podtable-Retry-Seconds"]; isGiven {
		return fields
	}
	// A key of the client's own is needed only while it tries again, so the store can forget it early.
	seconds := strconv.Itoa(int(min(max(c.retryFor, 0), time.Hour) / time.Second))
	return append(fields, transport.Field{Name: "Podtable-Retry-Seconds", Value: seconds})
}

// Call decodes the answer into answer, unless that is nil. Each try of a write has the same Idempotency-Key, so it is made
// at most once.
func (c *Client) Call(ctx context.Context, request Request, answer any) error {
	data, _, err := c.call(ctx, request)
	if err != nil || answer == nil {
		return err
	}
	return decode(data, answer)
}

// call gives the answer's body. It also says whether the last answer, or refusal, was marked as stale.
func (c *Client) call(ctx context.Context, request Request) (data []byte, isStale bool, err error) {
	encoded, err := c.encode(ctx, request)
	if err != nil {
		return nil, false, err
	}
	var doubt error
	for failures, began := 1, time.Now(); ; failures++ {
		head, data, err := c.transport.Do(ctx, &encoded)
		if err != nil {
			err = withCode(err)
		} else if head.Status < 300 {
			return data, head.IsStale, nil
		} else {
			err = refusal(head.Status, data)
		}
		if errors.Is(err, &Error{Code: "internal"}) {
			return nil, head.IsStale, cmp.Or(doubt, err)
		} else if !mayPass(err) {
			return nil, head.IsStale, err
		} else if errors.Is(err, ErrOutcomeUnknown) {
			doubt = err
		}
		if time.Since(began) >= c.retryFor || !backOff(ctx, failures) {
			// "Not done" speaks only for the last try.
			return nil, head.IsStale, errors.Join(cmp.Or(doubt, err), ctx.Err())
		}
	}
}

// pause says whether to go on.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err() == nil
}

// backOff waits longer after each failure, and not in step with other callers.
func backOff(ctx context.Context, failures int) bool {
	return pause(ctx, rand.N(5*time.Millisecond<<min(failures, 7)))
}

func duration(length time.Duration) string {
	return fmt.Sprintf("%dms", length.Milliseconds())
}
