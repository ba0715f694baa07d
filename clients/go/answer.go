// Decodes the sidecar's answers.

package podtable

import (
	"bytes"
	"encoding/json"
	"strconv"

	"podtable.io/podtable/internal/flat"
)

// decode keeps the digits of numbers that go into an interface.
func decode(data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// flatEntry is a short cut for the usual answers, which have a flat row and then its revision or that it is tentative.
// Any other is for decode.
func flatEntry[T any](data []byte) (entry Entry[T], ok bool) {
	if data, ok = bytes.CutPrefix(data, []byte(`{"row":`)); !ok {
		return entry, false
	}
	row, data, ok := flat.Decode[T](data)
	if !ok {
		return entry, false
	} else if string(data) == `,"tentative":true}` {
		return Entry[T]{Row: row}, true
	}
	data, hasRevision := bytes.CutPrefix(data, []byte(`,"revision":`))
	digits, hasEnd := bytes.CutSuffix(data, []byte("}"))
	if !hasRevision || !hasEnd {
		return entry, false
	}
	revision, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil || digits[0] == '0' {
		return entry, false
	}
	return Entry[T]{row, revision}, true
}
