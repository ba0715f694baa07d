// Finds where the JSON value at the start of some bytes ends, and checks that it is valid.

package flat

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"unicode/utf8"
)

// More than the sidecar stores, and far less than encoding/json takes.
const maxDepth = 100

type tokenKind uint8

const (
	invalid tokenKind = iota
	// ASCII without escapes.
	plainString
	// UTF-8 without escapes.
	unicodeString
	// With escapes, or with bytes that are not UTF-8.
	escapedString
	number
	boolean
	null
	// An array or an object.
	nested
)

type token struct {
	kind   tokenKind
	length int
}

func scanValue(data []byte) token {
	if len(data) == 0 {
		return token{}
	}
	switch data[0] {
	case '"':
		return scanString(data)
	case '[', '{':
		return scanNested(data)
	case 't':
		return scanWord(data, "true", boolean)
	case 'f':
		return scanWord(data, "false", boolean)
	case 'n':
		return scanWord(data, "null", null)
	}
	return scanNumber(data)
}

func scanWord(data []byte, word string, kind tokenKind) token {
	if !bytes.HasPrefix(data, []byte(word)) {
		return token{}
	}
	return token{kind, len(word)}
}

// isPlain says that none of eight bytes is a quote, a backslash, a control character or beyond ASCII.
func isPlain(word uint64) bool {
	const each = 0x0101010101010101
	// Taking n from a byte below n sets its top bit, and the xor turns the byte that is looked for into zero.
	control := word - ' '*each
	quote := (word ^ '"'*each) - each
	backslash := (word ^ '\\'*each) - each
	return (word|control|quote|backslash)&(0x80*each) == 0
}

func scanString(data []byte) token {
	if len(data) == 0 || data[0] != '"' {
		return token{}
	}
	at := 1
	for at+8 <= len(data) && isPlain(binary.LittleEndian.Uint64(data[at:])) {
		at += 8
	}
	for kind := plainString; at < len(data); at++ {
		switch char := data[at]; {
		case char == '"':
			return checkString(kind, data[:at+1])
		case char == '\\':
			kind = escapedString
			at++
		case char < ' ':
			return token{}
		case char >= utf8.RuneSelf && kind == plainString:
			kind = unicodeString
		}
	}
	return token{}
}

func checkString(kind tokenKind, text []byte) token {
	if kind == unicodeString && !utf8.Valid(text) {
		kind = escapedString
	}
	if kind == escapedString && !json.Valid(text) {
		return token{}
	}
	return token{kind, len(text)}
}

func scanNumber(data []byte) token {
	at := 0
	skipOne := func(either, or byte) bool {
		found := at < len(data) && (data[at] == either || data[at] == or)
		if found {
			at++
		}
		return found
	}
	skipDigits := func() bool {
		start := at
		for at < len(data) && '0' <= data[at] && data[at] <= '9' {
			at++
		}
		return at > start
	}
	skipOne('-', '-')
	if !skipOne('0', '0') && !skipDigits() {
		return token{}
	} else if skipOne('.', '.') && !skipDigits() {
		return token{}
	} else if skipOne('e', 'E') {
		if skipOne('+', '-'); !skipDigits() {
			return token{}
		}
	}
	return token{number, at}
}

func scanNested(data []byte) token {
	depth := 0
	for at := 0; at < len(data) && depth <= maxDepth; at++ {
		switch data[at] {
		case '"':
			text := scanString(data[at:])
			if text.kind == invalid {
				return token{}
			}
			at += text.length - 1
		case '[', '{':
			depth++
		case ']', '}':
			if depth--; depth > 0 {
				continue
			} else if !json.Valid(data[:at+1]) {
				return token{}
			}
			return token{nested, at + 1}
		}
	}
	return token{}
}
