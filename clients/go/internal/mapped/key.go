// Encodes a key as the sidecar would encode its JSON. A value that it might refuse, or take otherwise, is left to it.

package mapped

import (
	"encoding"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"math"
	"math/bits"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	// A byte can take eight in a URL, and the socket refuses a URL of 32 KiB.
	maxKeyBytes = 3 << 10
	signBit     = 1 << 63
	// Up to here, a whole float is written as the very integer that it is.
	maxExactFloat  = 1 << 53
	maxNumberBytes = 64
)

type keyType int

const (
	stringKey keyType = iota
	bytesKey
	integerKey
	floatKey
	booleanKey
	timestampKey
)

var keyTypeNames = map[string]keyType{
	"string":    stringKey,
	"bytes":     bytesKey,
	"integer":   integerKey,
	"float":     floatKey,
	"boolean":   booleanKey,
	"timestamp": timestampKey,
}

// time.Parse alone takes more than the sidecar does.
var plainTimestamp = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`)

func parseKeyTypes(names []string) (types []keyType, ok bool) {
	for _, name := range names {
		kind, isKnown := keyTypeNames[name]
		if !isKnown {
			return nil, false
		}
		types = append(types, kind)
	}
	return types, len(types) > 0
}

// appendKey takes a value, or a slice or an array with one for each field.
func appendKey(out []byte, types []keyType, key any) (_ []byte, ok bool) {
	list := reflect.ValueOf(key)
	if !isList(list) {
		out, ok = appendPart(out, types[0], key)
		return out, ok && len(types) == 1 && len(out) <= maxKeyBytes
	}
	item := list.Type().Elem()
	if list.Len() != len(types) || encodesItself(list.Type()) || item != reflect.TypeFor[time.Time]() && encodesItself(item) {
		return nil, false
	}
	for at, kind := range types {
		if out, ok = appendPart(out, kind, list.Index(at).Interface()); !ok || len(out) > maxKeyBytes {
			return nil, false
		}
	}
	return out, true
}

func isList(value reflect.Value) bool {
	return value.Kind() == reflect.Array || value.Kind() == reflect.Slice && value.Type().Elem().Kind() != reflect.Uint8
}

func encodesItself(value reflect.Type) bool {
	pointer := reflect.PointerTo(value)
	return value.Kind() == reflect.Interface && value.NumMethod() > 0 ||
		pointer.Implements(reflect.TypeFor[json.Marshaler]()) ||
		pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

func appendPart(out []byte, kind keyType, part any) ([]byte, bool) {
	switch part := part.(type) {
	case nil:
		return nil, false
	case int:
		return appendInteger(out, kind, int64(part))
	case int64:
		return appendInteger(out, kind, part)
	case string:
		return appendString(out, kind, part)
	case json.Number:
		return appendNumber(out, kind, string(part))
	case time.Time:
		return appendTime(out, kind, part)
	}
	switch value := reflect.ValueOf(part); {
	case encodesItself(value.Type()):
	case value.CanInt():
		return appendInteger(out, kind, value.Int())
	case value.CanUint() && value.Uint() <= math.MaxInt64:
		return appendInteger(out, kind, int64(value.Uint()))
	case value.Kind() == reflect.Float64:
		return appendFloat(out, kind, value.Float())
	case value.Kind() == reflect.Float32:
		// JSON has its shortest digits, which as a double are another number.
		return appendNumber(out, kind, strconv.FormatFloat(value.Float(), 'f', -1, 32))
	case value.Kind() == reflect.String:
		return appendString(out, kind, value.String())
	case value.Kind() == reflect.Bool && value.Bool():
		return append(out, 1), kind == booleanKey
	case value.Kind() == reflect.Bool:
		return append(out, 0), kind == booleanKey
	case value.Kind() == reflect.Slice && value.Type().Elem() == reflect.TypeFor[byte]():
		if kind == bytesKey && !value.IsNil() && value.Len() <= maxKeyBytes {
			return appendTerminated(out, string(value.Bytes())), true
		}
	}
	return nil, false
}

func appendInteger(out []byte, kind keyType, value int64) ([]byte, bool) {
	if kind == floatKey {
		return appendFloat(out, kind, float64(value))
	}
	return binary.BigEndian.AppendUint64(out, uint64(value)^signBit), kind == integerKey
}

func appendFloat(out []byte, kind keyType, value float64) ([]byte, bool) {
	if kind == integerKey && value == math.Trunc(value) && math.Abs(value) <= maxExactFloat {
		return appendInteger(out, kind, int64(value))
	} else if kind != floatKey || math.IsNaN(value) || math.IsInf(value, 0) {
		return nil, false
	} else if value < 0 {
		return binary.BigEndian.AppendUint64(out, ^math.Float64bits(value)), true
	}
	// This also makes -0 the same as 0.
	return binary.BigEndian.AppendUint64(out, math.Float64bits(value)|signBit), true
}

func appendNumber(out []byte, kind keyType, text string) ([]byte, bool) {
	if len(text) > maxNumberBytes || !json.Valid([]byte(text)) {
		return nil, false
	} else if kind == integerKey {
		value, err := strconv.ParseInt(text, 10, 64)
		out, _ = appendInteger(out, kind, value)
		return out, err == nil
	}
	value, err := strconv.ParseFloat(text, 64)
	out, ok := appendFloat(out, kind, value)
	return out, ok && err == nil
}

func appendString(out []byte, kind keyType, text string) ([]byte, bool) {
	switch {
	case len(text) > maxKeyBytes:
	case kind == stringKey && utf8.ValidString(text):
		return appendTerminated(out, text), true
	case kind == bytesKey:
		// Go's decoder is lenient, so only the spelling that it would write itself will do.
		data, err := base64.StdEncoding.DecodeString(text)
		return appendTerminated(out, string(data)), err == nil && base64.StdEncoding.EncodeToString(data) == text
	case kind == timestampKey && plainTimestamp.MatchString(text):
		if instant, err := time.Parse(time.RFC3339, text); err == nil {
			return appendTime(out, kind, instant)
		}
	}
	return nil, false
}

func appendTerminated(out []byte, text string) []byte {
	out = append(out, strings.ReplaceAll(text, "\x00", "\x00\xff")...)
	return append(out, 0x00, 0x01)
}

func appendTime(out []byte, kind keyType, instant time.Time) ([]byte, bool) {
	const day = 24 * 60 * 60
	// RFC 3339 has no seconds in an offset, so with some the JSON is of another instant.
	_, offset := instant.Zone()
	year := instant.Year()
	if kind != timestampKey || year < 0 || year > 9999 || offset%60 != 0 || offset <= -day || offset >= day {
		return nil, false
	}
	seconds := instant.Unix()
	high, low := bits.Mul64(uint64(seconds), 1e9)
	if seconds < 0 {
		// Mul64 took it for 2⁶⁴ more than it is.
		high -= 1e9
	}
	low, carry := bits.Add64(low, uint64(instant.Nanosecond()), 0)
	out = binary.BigEndian.AppendUint64(out, (high+carry)^signBit)
	return binary.BigEndian.AppendUint64(out, low), true
}
