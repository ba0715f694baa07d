// Package flat decodes a JSON object into a struct of strings, integers, floats and booleans, several times faster than
// encoding/json.
//
// It gives exactly what encoding/json would, or else declines. It declines all that encoding/json refuses, and much that
// is merely unusual, such as white space, an embedded struct, or a value for a field that has its own UnmarshalJSON.
package flat

import (
	"encoding/json"
	"reflect"
	"strconv"
)

// Decode reads the object at the start of data, and also gives what follows it. The row shares no memory with data.
func Decode[T any](data []byte) (row T, rest []byte, ok bool) {
	layout := layoutOf(reflect.TypeFor[T]())
	if layout == nil {
		return row, nil, false
	}
	decoded := new(T)
	if rest, ok = layout.decode(data, reflect.ValueOf(decoded).Elem()); !ok {
		return row, nil, false
	}
	return *decoded, rest, true
}

func (l *layout) decode(data []byte, row reflect.Value) (rest []byte, ok bool) {
	if len(data) < 2 || data[0] != '{' {
		return nil, false
	} else if data[1] == '}' {
		return data[2:], true
	}
	for count := 0; ; count++ {
		// Past the brace or the comma.
		data = data[1:]
		name := scanString(data)
		if name.kind != plainString || name.length == len(data) || data[name.length] != ':' {
			return nil, false
		}
		field := l.find(data[1:name.length-1], count)
		data = data[name.length+1:]
		value := scanValue(data)
		if value.kind == invalid || value.length == len(data) {
			return nil, false
		} else if field != nil && !field.set(row.Field(field.index), value.kind, data[:value.length]) {
			return nil, false
		}
		if data = data[value.length:]; data[0] != ',' {
			return data[1:], data[0] == '}'
		}
	}
}

func (f *field) set(target reflect.Value, kind tokenKind, text []byte) bool {
	switch {
	case f.kind == unsupported:
		return false
	case kind == null:
		// It leaves the field as it is.
	case f.kind == stringField && (kind == plainString || kind == unicodeString):
		target.SetString(string(text[1 : len(text)-1]))
	case f.kind == stringField && kind == escapedString:
		var unquoted string
		if json.Unmarshal(text, &unquoted) != nil {
			return false
		}
		target.SetString(unquoted)
	case f.kind == boolField && kind == boolean:
		target.SetBool(text[0] == 't')
	case f.kind == intField && kind == number:
		value, err := strconv.ParseInt(string(text), 10, f.bits)
		target.SetInt(value)
		return err == nil
	case f.kind == uintField && kind == number:
		value, err := strconv.ParseUint(string(text), 10, f.bits)
		target.SetUint(value)
		return err == nil
	case f.kind == floatField && kind == number:
		value, err := strconv.ParseFloat(string(text), f.bits)
		target.SetFloat(value)
		return err == nil
	default:
		return false
	}
	return true
}
