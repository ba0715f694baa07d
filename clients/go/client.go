// Package podtable is a client for the podtable sidecar in this pod.
package podtable

import (
	"bytes"
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

const answerWait = 30 * time.Second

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

func lost(err error) error {
	return &Error{504, ErrOutcomeUnknown.Code, "the answer was lost: " + err.Error()}
}

func refusal(status int, body []byte) error {
	e := &Error{status, "unexpected", fmt.Sprintf("the answer was %d, and not a sidecar's", status)}
	_ = json.Unmarshal(body, e) // What is not a problem document leaves it as it is.
	return e
}

// Options say where the sidecar is. Without an address: PODTABLE_SOCKET, or else PODTABLE_URL, or else
// http://127.0.0.1:7420.
type Options struct {
	URL    string
	Socket string
	// RetryFor is how long a call, or a transaction, is tried again; 15 seconds if zero.
	RetryFor time.Duration
}

// Client may be used by many goroutines.
type Client struct {
	http     *http.Client
	base     string
	retryFor time.Duration
}

// New makes no connection yet.
func New(options Options) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 64, MaxConnsPerHost: 1024, IdleConnTimeout: 20 * time.Second}
	if options.URL == "" {
		options.Socket = cmp.Or(options.Socket, os.Getenv("PODTABLE_SOCKET"))
	}
	if options.Socket != "" {
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", options.Socket)
		}
	}
	base := strings.TrimRight(cmp.Or(options.URL, os.Getenv("PODTABLE_URL"), "http://127.0.0.1:7420"), "/")
	return &Client{&http.Client{Transport: transport}, base, cmp.Or(options.RetryFor, 15*time.Second)}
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

// send is one try. A refusal comes with its response, whose body is closed.
func (c *Client) send(ctx context.Context, request Request, body []byte) (*http.Response, error) {
	target := c.base + "/v1"
	for _, segment := range request.Path {
		target += "/" + url.PathEscape(segment)
	}
	call, err := http.NewRequestWithContext(ctx, request.Method, target+"?"+request.Parameters.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(call.Header, request.Header)
	if request.Method != "GET" {
		// Or net/http would try again by itself, and hide that the first try may have been made.
		call.Body, call.GetBody, call.ContentLength = io.NopCloser(bytes.NewReader(body)), nil, int64(len(body))
	}
	response, err := c.http.Do(call)
	if dial := new(net.OpError); errors.As(err, &dial) && dial.Op == "dial" {
		return nil, &Error{503, "unreachable", "no sidecar answers: " + dial.Error()}
	} else if err != nil {
		return nil, lost(err)
	} else if response.StatusCode < 300 {
		return response, nil
	}
	problem, err := readAll(response)
	return response, cmp.Or(err, refusal(response.StatusCode, problem))
}

func readAll(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, lost(err)
	}
	return body, nil
}

// decode keeps the digits of numbers that go into an interface.
func decode(data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// Call decodes the answer into answer, unless that is nil. Each try has the same Idempotency-Key, so a write is made at
// most once.
func (c *Client) Call(ctx context.Context, request Request, answer any) error {
	return c.call(ctx, request, answer, new(bool))
}

// call also says whether the last answer, or refusal, was marked as stale.
func (c *Client) call(ctx context.Context, request Request, answer any, stale *bool) (err error) {
	var body []byte
	if request.Body != nil {
		if body, err = json.Marshal(request.Body); err != nil {
			return err
		}
	}
	header := http.Header{"Idempotency-Key": {cryptorand.Text()}}
	if request.Header.Get("Idempotency-Key") == "" {
		// A key of the client's own is needed only while it tries again, so the store can forget it early.
		header.Set("Podtable-Retry-Seconds", strconv.Itoa(int(min(max(c.retryFor, 0), time.Hour)/time.Second)))
	}
	maps.Copy(header, request.Header)
	request.Header = header
	try := func() ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, answerWait+request.Wait)
		defer cancel()
		response, err := c.send(ctx, request, body)
		*stale = response != nil && response.Header.Get("Podtable-Stale") != ""
		if err != nil {
			return nil, err
		}
		return readAll(response)
	}
	var doubt error
	for failures, began := 1, time.Now(); ; failures++ {
		data, err := try()
		if err == nil && answer != nil {
			return decode(data, answer)
		} else if errors.Is(err, &Error{Code: "internal"}) {
			return cmp.Or(doubt, err)
		} else if !mayPass(err) {
			return err
		} else if errors.Is(err, ErrOutcomeUnknown) {
			doubt = err
		}
		if time.Since(began) >= c.retryFor || !backOff(ctx, failures) {
			// "Not done" speaks only for the last try.
			return errors.Join(cmp.Or(doubt, err), ctx.Err())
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
