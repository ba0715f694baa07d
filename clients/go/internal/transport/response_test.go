package transport

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"podtable.io/podtable/internal/seeded"
)

type parsed struct {
	Head
	Body   string
	IsLast bool
	// What is left for the next answer.
	Rest string
}

func parse(input io.Reader, method string) (parsed, error) {
	buffered := bufio.NewReaderSize(input, bufferBytes)
	head, body, err := readResponse(buffered, method)
	if err != nil {
		return parsed{}, err
	}
	data, err := body.readAll(1000)
	rest, _ := io.ReadAll(buffered)
	return parsed{head, string(data), body.isLast, string(rest)}, err
}

func lines(text string) string { return strings.ReplaceAll(text, "|", "\r\n") }

var examples = map[string]parsed{
	"HTTP/1.1 200 OK|content-length: 2||hinext":                                {Head{Status: 200}, "hi", false, "next"},
	"HTTP/1.1 404|Podtable-Stale: 3|PODTABLE-REVISION:\t7 |Content-Length:0||": {Head{404, true, "7"}, "", false, ""},
	"HTTP/1.1 200 OK|Transfer-Encoding: Chunked||1;x=y|h|1|i|0|A: b||next":     {Head{Status: 200}, "hi", false, "next"},
	"HTTP/1.1 200 OK|Content-Length: 9|Transfer-Encoding: chunked||2|hi|0||":   {Head{Status: 200}, "hi", true, ""},
	"HTTP/1.1 413 Large|Connection: x, Close|Content-Length: 2||hi":            {Head{Status: 413}, "hi", true, ""},
	"HTTP/1.1 100 Continue||HTTP/1.1 204 No Content||next":                     {Head{Status: 204}, "", false, "next"},
	"HTTP/1.1 200 OK||to the end":                                              {Head{Status: 200}, "to the end", true, ""},
	"HTTP/1.0 200 OK\nContent-Length: 2\n\nhi":                                 {Head{Status: 200}, "hi", true, ""},
}

func TestResponses(t *testing.T) {
	for text, wanted := range examples {
		if got, err := parse(strings.NewReader(lines(text)), "GET"); err != nil || got != wanted {
			t.Errorf("%q gave %+v and %v", text, got, err)
		}
	}
	if got, err := parse(strings.NewReader(lines("HTTP/1.1 200 OK|Content-Length: 4||next")), "HEAD"); err != nil || got.Rest != "next" {
		t.Errorf("a HEAD gave %+v and %v", got, err)
	}
}

func TestResponsesThatAreRefused(t *testing.T) {
	const ok = "HTTP/1.1 200 OK|"
	for _, text := range []string{
		"", "-ERR unknown command||", "HTTP/2 200||", "HTTP/1.1 20||", "HTTP/1.1 099||", "HTTP/1.1 101 Switching||" + ok + "|",
		ok, ok + "no colon||", ok + "A: b| folded: c||", ok + "Content-Length : 0||",
		ok + "Content-Length: 3||hi", ok + "Content-Length: +2||hi", ok + "Content-Length: 2|Content-Length: 1||hi",
		ok + "Content-Length: 99999999999999999999||", ok + "Transfer-Encoding: gzip||",
		ok + "Transfer-Encoding: chunked||2|hi|", ok + "Transfer-Encoding: chunked||2|hi|0|", ok + "Transfer-Encoding: chunked||x|",
		ok + "Content-Length: 1001||" + strings.Repeat("x", 1001), ok + "|" + strings.Repeat("x", 1001),
		ok + "A: " + strings.Repeat("x", bufferBytes) + "||", ok + strings.Repeat("A: b|", maxHeadBytes/6) + "|",
		strings.Repeat("HTTP/1.1 100 Continue||", maxHeadBytes/20) + ok + "|",
	} {
		if got, err := parse(strings.NewReader(lines(text)), "GET"); err == nil {
			t.Errorf("%.80q gave %+v", text, got)
		}
	}
}

// compare checks that a response means the same when it arrives byte by byte, and to net/http if that takes it.
func compare(t *testing.T, text string) {
	got, err := parse(strings.NewReader(text), "GET")
	if slow, slowErr := parse(iotest.OneByteReader(strings.NewReader(text)), "GET"); (err == nil) != (slowErr == nil) || err == nil && slow != got {
		t.Errorf("%q gave %+v and %v, but byte by byte %+v and %v", text, got, err, slow, slowErr)
	}
	input := bufio.NewReader(strings.NewReader(text))
	response, otherErr := http.ReadResponse(input, nil)
	if err != nil || otherErr != nil || response.StatusCode < 200 {
		return
	}
	body, otherErr := io.ReadAll(response.Body)
	rest, _ := io.ReadAll(input)
	if otherErr == nil && (got.Status != response.StatusCode || got.Body != string(body) || got.Rest != string(rest)) {
		t.Errorf("%q gave %+v, but net/http %d, %q and %q", text, got, response.StatusCode, body, rest)
	}
}

func TestFuzzAgainstNetHTTP(t *testing.T) {
	seeded.Run(t, func(random *rand.Rand) {
		body := strings.Repeat(seeded.Pick(random, "x", "\r\n", "0"), 1+random.IntN(40))
		text := seeded.Pick(random, "HTTP/1.1 200 OK|", "HTTP/1.1 200 OK|", "HTTP/1.0 200 OK|", "HTTP/1.1 304|")
		for range random.IntN(4) {
			text += seeded.Pick(random, fmt.Sprintf("Content-Length: %d|", len(body)), "content-length: 1|",
				"Transfer-Encoding: chunked|", "Connection: close|", "Podtable-Stale: 2|")
		}
		text = lines(text + "|" + seeded.Pick(random, body, fmt.Sprintf("%x|%s|0||", len(body), body)) + "next")
		compare(t, text)
		compare(t, seeded.Mutate(random, text))
	})
}

func FuzzResponse(f *testing.F) {
	for text := range examples {
		f.Add(lines(text))
	}
	f.Fuzz(compare)
}
