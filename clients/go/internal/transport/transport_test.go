package transport

import (
	"bufio"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	patience = 10 * time.Second
	okAnswer = "HTTP/1.1 200 OK|Content-Length: 2||ok"
)

// peer is the server's end of a connection.
type peer struct {
	net.Conn
	input *bufio.Reader
}

// take reads a whole request, and says whether there was one.
func (p peer) take() bool {
	request, err := http.ReadRequest(p.input)
	if err == nil {
		_, err = io.Copy(io.Discard, request.Body)
	}
	return err == nil
}

func (p peer) say(text string) { _, _ = io.WriteString(p, lines(text)) }

func (p peer) answerAll() {
	for p.take() {
		p.say(okAnswer)
	}
}

// serve gives each connection to the next script, and any beyond those to the last.
func serve(t *testing.T, scripts ...func(peer)) (_ *Transport, connections *atomic.Int32) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	transport := New("http://"+listener.Addr().String(), "")
	t.Cleanup(func() {
		listener.Close()
		transport.CloseIdle()
		if left := len(transport.pool.inUse); left > 0 {
			t.Errorf("%d connections were never given back", left)
		}
	})
	connections = new(atomic.Int32)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			script := scripts[min(int(connections.Add(1)), len(scripts))-1]
			go func() {
				defer conn.Close()
				script(peer{conn, bufio.NewReader(conn)})
			}()
		}
	}()
	return transport, connections
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); runtime.Gosched() {
		if time.Since(began) > patience {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func request(method string) *Request {
	return &Request{Method: method, Target: "/", Timeout: patience}
}

func expectBody(t *testing.T, transport *Transport, request *Request, wanted string) {
	t.Helper()
	if _, body, err := transport.Do(t.Context(), request); err != nil || string(body) != wanted {
		t.Fatalf("got %.200q and %v, not %.200q", body, err, wanted)
	}
}

func expectError(ctx context.Context, t *testing.T, transport *Transport, request *Request, wanted error) {
	t.Helper()
	if _, _, err := transport.Do(ctx, request); !errors.Is(err, wanted) {
		t.Fatalf("got %v, not %v", err, wanted)
	}
}

func TestAConnectionIsKeptOnlyIfItIsClean(t *testing.T) {
	for answer, wanted := range map[string]int32{
		okAnswer: 1,
		"HTTP/1.1 200 OK|Transfer-Encoding: chunked||2|ok|0||":    1,
		"HTTP/1.1 200 OK|Connection: close|Content-Length: 2||ok": 3,
		okAnswer + "HTTP/1.1 200 OK|Content-Length: 2||no":        3,
	} {
		transport, connections := serve(t, func(p peer) {
			for p.take() {
				p.say(answer)
			}
		})
		for _, method := range []string{"GET", "POST", "GET"} {
			expectBody(t, transport, request(method), "ok")
		}
		if connections.Load() != wanted {
			t.Errorf("%q took %d connections", answer, connections.Load())
		}
	}
}

func TestAWriteIsNotSentOnAConnectionThatTheServerHasClosed(t *testing.T) {
	transport, _ := serve(t, func(p peer) {
		p.take()
		p.say(okAnswer)
	})
	expectBody(t, transport, request("POST"), "ok")
	until(t, "the close to arrive", func() bool { return !transport.pool.idle[0].isQuiet() })
	expectBody(t, transport, request("POST"), "ok")
}

func TestOnlyAGetIsSentAgain(t *testing.T) {
	dropsTheSecond := func(p peer) {
		p.take()
		p.say(okAnswer)
		p.take()
	}
	transport, connections := serve(t, dropsTheSecond)
	expectBody(t, transport, request("GET"), "ok")
	expectBody(t, transport, request("GET"), "ok")
	expectError(t.Context(), t, transport, request("POST"), ErrLost)
	if connections.Load() != 2 {
		t.Errorf("there were %d connections", connections.Load())
	}
}

func TestAnAnswerThatIsCutShortIsLost(t *testing.T) {
	transport, _ := serve(t, func(p peer) {
		p.take()
		p.say(okAnswer[:len(okAnswer)-1])
	})
	expectError(t.Context(), t, transport, request("GET"), ErrLost)
}

func TestNothingIsSentWithoutAServerOrAfterCancelling(t *testing.T) {
	expectError(t.Context(), t, New("http://localhost", filepath.Join(t.TempDir(), "none")), request("POST"), ErrNotSent)
	transport, _ := serve(t, peer.answerAll)
	expectBody(t, transport, request("POST"), "ok")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expectError(ctx, t, transport, request("POST"), ErrNotSent)
}

func TestAWaitEndsWithTheContextOrTheTimeout(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	transport, _ := serve(t, func(p peer) {
		p.take()
		cancel()
		p.take()
	})
	expectError(ctx, t, transport, &Request{Method: "POST", Target: "/", Timeout: time.Hour}, context.Canceled)
	if _, _, err := transport.Do(t.Context(), &Request{Method: "POST", Target: "/", Timeout: 20 * time.Millisecond}); err == nil {
		t.Error("there was an answer")
	}
}

func TestAnEarlyRefusalOfALargeBodyArrives(t *testing.T) {
	for _, closes := range []bool{true, false} {
		transport, _ := serve(t, func(p peer) {
			_, _ = http.ReadRequest(p.input)
			p.say("HTTP/1.1 413 Too Large|Content-Length: 2||no")
			if !closes {
				<-t.Context().Done()
			}
		}, peer.answerAll)
		expectBody(t, transport, &Request{Method: "POST", Target: "/", Body: make([]byte, 32<<20), Timeout: patience}, "no")
		expectBody(t, transport, request("POST"), "ok")
	}
}

func TestAStreamGivesEachChunkAsItComesUntilItIsCancelled(t *testing.T) {
	transport, _ := serve(t, func(p peer) {
		p.take()
		p.say("HTTP/1.1 200 OK|Transfer-Encoding: chunked||3|one|")
		p.take()
	})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stream, err := transport.Open(ctx, request("GET"))
	must(t, err)
	defer stream.Close()
	buffer := make([]byte, 100)
	if length, err := stream.Read(buffer); err != nil || string(buffer[:length]) != "one" {
		t.Fatalf("got %q and %v", buffer[:length], err)
	}
	cancel()
	if _, err := stream.Read(buffer); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	var closed atomic.Int32
	transport, _ := serve(t, func(p peer) {
		p.answerAll()
		closed.Add(1)
	})
	transport.pool.idleTime = time.Millisecond
	for count := range int32(2) {
		expectBody(t, transport, request("GET"), "ok")
		until(t, "the close", func() bool { return closed.Load() > count })
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	const limit = maxIdle + 6
	goOn := make(chan struct{})
	transport, connections := serve(t, func(p peer) {
		<-goOn
		p.answerAll()
	})
	transport.pool.inUse = make(chan struct{}, limit)
	var callers sync.WaitGroup
	for range limit {
		callers.Add(1)
		go func() {
			defer callers.Done()
			if _, _, err := transport.Do(t.Context(), request("GET")); err != nil {
				t.Error(err)
			}
		}()
	}
	until(t, "all to connect", func() bool { return connections.Load() == limit })
	expectError(t.Context(), t, transport, &Request{Method: "GET", Target: "/", Timeout: 20 * time.Millisecond}, ErrNotSent)
	close(goOn)
	callers.Wait()
	if idle := len(transport.pool.idle); idle != maxIdle {
		t.Errorf("%d are kept", idle)
	}
}

func TestNothingCanAddALine(t *testing.T) {
	transport, connections := serve(t, peer.answerAll)
	for _, request := range []Request{
		{Method: "GET / HTTP/1.1\r\nA:", Target: "/"},
		{Method: "GET", Target: "/\r\nA:b"},
		{Method: "GET", Target: "/ HTTP/1.0"},
		{Method: "GET", Target: "/", Fields: []Field{{"A", "b\nC: d"}}},
		{Method: "GET", Target: "/", Fields: []Field{{"A", "b\r"}}},
		{Method: "GET", Target: "/", Fields: []Field{{"A: b\r\nC", "d"}}},
		{Method: "GET", Target: "/", Fields: []Field{{"", "d"}}},
	} {
		request.Timeout = patience
		if _, _, err := transport.Do(t.Context(), &request); err == nil || connections.Load() > 0 {
			t.Errorf("%+v was sent", request)
		}
	}
}

func TestAddresses(t *testing.T) {
	for text, wanted := range map[string]string{
		"http://localhost":                "localhost:80 localhost ",
		"HTTPS://localhost/a%20b/c%2Fd//": "localhost:443 localhost /a%20b/c%2Fd",
		"http://[::1]:21300":              "[::1]:21300 [::1]:21300 ",
		"http://[::1%25lo]:21300":         "[::1%lo]:21300 [::1]:21300 ",
		"localhost:21300":                 "refused",
		"ftp://localhost":                 "refused",
		"http://":                         "refused",
		"http://localhost/\r\nA: b":       "refused",
	} {
		got := "refused"
		if address, err := parseAddress(text, ""); err == nil {
			got = address.endpoint + " " + address.host + " " + address.prefix
		}
		if got != wanted {
			t.Errorf("%q gave %q", text, got)
		}
	}
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	user, password, _ := r.BasicAuth()
	fmt.Fprintf(w, "%s %s %s:%s %s %s", r.Host, r.RequestURI, user, password, r.Header["A"], body)
}

func TestAGeneralServerUnderstandsRequestsOnASocket(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", socket)
	must(t, err)
	server := &http.Server{Handler: http.HandlerFunc(echo)}
	go server.Serve(listener)
	defer server.Close()
	transport := New("http://ada:secret@localhost/prefix/", socket)
	fields := []Field{{"A", "1"}, {"A", "2"}, {"Host", "other"}, {"Content-Length", "1"}, {"Transfer-Encoding", "chunked"}}
	for _, length := range []int{0, 10, bufferBytes, 3 << 20, 10} {
		body := strings.Repeat("x", length)
		request := &Request{Method: "PUT", Target: "/a?b", Fields: fields, Body: []byte(body), Timeout: patience}
		expectBody(t, transport, request, "localhost /prefix/a?b ada:secret [1 2] "+body)
	}
}

func TestTLSChecksTheCertificate(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(echo))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	transport := New(server.URL, "")
	expectError(t.Context(), t, transport, request("POST"), ErrNotSent)
	transport.address.roots = x509.NewCertPool()
	transport.address.roots.AddCert(server.Certificate())
	for range 2 {
		expectBody(t, transport, request("POST"), server.Listener.Addr().String()+" / : [] ")
	}
}
