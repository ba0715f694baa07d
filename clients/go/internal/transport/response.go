// Reads responses. One whose end is unclear is an error, so that no byte of it is taken for the next answer.

package transport

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"slices"
	"strconv"
)

const (
	// For a head with the interim ones before it, and for trailers. A line must also fit the connection's buffer.
	maxHeadBytes = 64 << 10
	// The most that is allocated for a body before it has arrived.
	firstBodyBytes = 1 << 20
	unknownLength  = -1
)

var (
	errHeadTooLarge = errors.New("its head is too large")
	errBodyTooLarge = errors.New("its body is too large")
)

// Head is what the client needs of a response's head.
type Head struct {
	Status int
	// IsStale says that there is a Podtable-Stale.
	IsStale bool
	// Revision is the value of Podtable-Revision.
	Revision string
}

// body reads a response's body, and nothing beyond it.
type body struct {
	input *bufio.Reader
	// Nil unless the body is in chunks.
	chunks io.Reader
	// The bytes that are still to come, or unknownLength.
	left   int64
	isDone bool
	// The connection carries no further answer.
	isLast bool
}

func malformed(line []byte) error {
	return fmt.Errorf("it has the malformed line %.60q", line)
}

// readResponse passes over interim responses, such as 100 Continue.
func readResponse(input *bufio.Reader, method string) (Head, body, error) {
	lines := lineReader{input, maxHeadBytes}
	for {
		head, rest, err := readHead(&lines)
		switch {
		case err != nil:
			return Head{}, body{}, err
		case head.Status == 101:
			return Head{}, body{}, errors.New("it switches to another protocol")
		case head.Status < 200:
			continue
		case method == "HEAD" || head.Status == 204 || head.Status == 304:
			rest.chunks = nil
			rest.left = 0
		case rest.chunks != nil:
			// Something on the way may have gone by the length.
			rest.isLast = rest.isLast || rest.left != unknownLength
			rest.left = unknownLength
		case rest.left == unknownLength:
			rest.isLast = true
		}
		rest.isDone = rest.left == 0
		return head, rest, nil
	}
}

func readHead(lines *lineReader) (head Head, rest body, err error) {
	line, err := lines.next()
	if err != nil {
		return head, rest, err
	}
	version, after, _ := bytes.Cut(line, []byte(" "))
	code, _, _ := bytes.Cut(after, []byte(" "))
	status, err := strconv.ParseUint(string(code), 10, 16)
	isOld := string(version) == "HTTP/1.0"
	if err != nil || len(code) != 3 || status < 100 || !isOld && string(version) != "HTTP/1.1" {
		return head, rest, malformed(line)
	}
	head.Status = int(status)
	rest = body{input: lines.input, left: unknownLength, isLast: isOld}
	for {
		if line, err = lines.next(); err != nil || len(line) == 0 {
			return head, rest, err
		}
		colon := bytes.IndexByte(line, ':')
		if colon < 1 || line[0] <= ' ' || line[colon-1] <= ' ' {
			return head, rest, malformed(line)
		}
		switch name, value := line[:colon], line[colon+1:]; {
		case isNamed(name, "content-length"):
			length, err := strconv.ParseUint(string(trim(value)), 10, 63)
			if err != nil || rest.left != unknownLength && rest.left != int64(length) {
				return head, rest, malformed(line)
			}
			rest.left = int64(length)
		case isNamed(name, "transfer-encoding"):
			if isOld || rest.chunks != nil || !isNamed(trim(value), "chunked") {
				return head, rest, malformed(line)
			}
			rest.chunks = httputil.NewChunkedReader(lines.input)
		case isNamed(name, "connection"):
			for option := range bytes.SplitSeq(value, []byte(",")) {
				rest.isLast = rest.isLast || isNamed(trim(option), "close")
			}
		case isNamed(name, "podtable-stale"):
			head.IsStale = len(trim(value)) > 0
		case isNamed(name, "podtable-revision"):
			head.Revision = string(trim(value))
		}
	}
}

func trim(value []byte) []byte { return bytes.Trim(value, " \t") }

// lineReader reads lines of so many bytes in all.
type lineReader struct {
	input *bufio.Reader
	left  int
}

// next gives a line without its end, which is valid until the next read.
func (l *lineReader) next() ([]byte, error) {
	line, err := l.input.ReadSlice('\n')
	if l.left -= len(line); l.left < 0 || err == bufio.ErrBufferFull {
		return nil, errHeadTooLarge
	} else if err != nil {
		return nil, unexpected(err)
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

func unexpected(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Read gives io.EOF only at the end of a whole body.
func (b *body) Read(into []byte) (length int, err error) {
	switch {
	case b.isDone:
		return 0, io.EOF
	case b.chunks != nil:
		if length, err = b.chunks.Read(into); err == io.EOF {
			err = b.skipTrailers()
		}
	case b.left == unknownLength:
		length, err = b.input.Read(into)
		b.isDone = err == io.EOF
	default:
		length, err = b.input.Read(into[:min(int64(len(into)), b.left)])
		b.left -= int64(length)
		b.isDone = b.left == 0
	}
	if b.isDone {
		return length, io.EOF
	}
	return length, unexpected(err)
}

func (b *body) skipTrailers() error {
	for lines := (lineReader{b.input, maxHeadBytes}); !b.isDone; {
		line, err := lines.next()
		if err != nil {
			return err
		}
		b.isDone = len(line) == 0
	}
	return nil
}

func (b *body) readAll(maxBytes int) ([]byte, error) {
	if b.left > int64(maxBytes) {
		return nil, errBodyTooLarge
	}
	data := make([]byte, 0, min(max(b.left, 0), firstBodyBytes))
	for !b.isDone {
		if len(data) == cap(data) {
			data = slices.Grow(data, max(len(data), 512))
		}
		length, err := b.Read(data[len(data):cap(data)])
		if data = data[:len(data)+length]; len(data) > maxBytes {
			return nil, errBodyTooLarge
		} else if err != nil && err != io.EOF {
			return nil, err
		}
	}
	return data, nil
}
