// Writes requests. Nothing in one can add a line to its head.

package transport

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Request is not changed by being sent.
type Request struct {
	Method string
	// Target is the path and the query, percent-encoded.
	Target string
	// Of Fields, these are not sent: Host, Content-Length, Transfer-Encoding and Trailer.
	Fields []Field
	Body   []byte
	// Timeout covers the wait for a connection and the answer. For a stream, it covers the head and then each read.
	Timeout time.Duration
}

// Field is one line of a head.
type Field struct {
	Name  string
	Value string
}

func (r *Request) validate() error {
	if !isToken(r.Method) {
		return fmt.Errorf("invalid method %q", r.Method)
	} else if !isFieldValue(r.Target) || strings.ContainsAny(r.Target, " \t") {
		return fmt.Errorf("invalid target %q", r.Target)
	}
	for _, field := range r.Fields {
		if !isToken(field.Name) {
			return fmt.Errorf("invalid header name %q", field.Name)
		} else if !isFieldValue(field.Value) {
			return fmt.Errorf("invalid value for the header %q", field.Name)
		}
	}
	return nil
}

func isToken(text string) bool {
	for _, char := range []byte(text) {
		isAlphanumeric := 'a' <= char && char <= 'z' || 'A' <= char && char <= 'Z' || '0' <= char && char <= '9'
		if !isAlphanumeric && strings.IndexByte("-!#$%&'*+.^_`|~", char) < 0 {
			return false
		}
	}
	return text != ""
}

func isFieldValue(text string) bool {
	for _, char := range []byte(text) {
		if char < ' ' && char != '\t' || char == 0x7f {
			return false
		}
	}
	return true
}

// isNamed compares a field's name with one in small letters.
func isNamed[Text string | []byte](name Text, wanted string) bool {
	return len(name) == len(wanted) && strings.EqualFold(string(name), wanted)
}

func (r *Request) appendHead(output []byte, address *address) []byte {
	output = appendAll(output, r.Method, " ", address.prefix, r.Target, " HTTP/1.1\r\nHost: ", address.host, "\r\n")
	authorization := address.authorization
	for _, field := range r.Fields {
		switch name := field.Name; {
		case isNamed(name, "host"), isNamed(name, "content-length"), isNamed(name, "transfer-encoding"), isNamed(name, "trailer"):
			continue
		case isNamed(name, "authorization"):
			authorization = ""
		}
		output = appendAll(output, field.Name, ": ", field.Value, "\r\n")
	}
	if authorization != "" {
		output = appendAll(output, "Authorization: ", authorization, "\r\n")
	}
	if len(r.Body) > 0 || r.Method != "GET" {
		output = append(output, "Content-Length: "...)
		output = strconv.AppendInt(output, int64(len(r.Body)), 10)
		output = append(output, "\r\n"...)
	}
	return append(output, "\r\n"...)
}

func appendAll(output []byte, parts ...string) []byte {
	for _, part := range parts {
		output = append(output, part...)
	}
	return output
}
