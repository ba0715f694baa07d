// Which field of a struct each name in JSON goes to.

package flat

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"strings"
	"sync"
)

type fieldKind uint8

const (
	unsupported fieldKind = iota
	stringField
	boolField
	intField
	uintField
	floatField
)

type field struct {
	name  string
	index int
	kind  fieldKind
	// The size of a number.
	bits int
}

// layout has no two names that differ only in case, so a name in JSON fits at most one field.
type layout struct {
	fields []field
}

// From a reflect.Type to its *layout, for each of the program's row types.
var layouts sync.Map

// layoutOf gives nil for a type that is left to encoding/json.
func layoutOf(row reflect.Type) *layout {
	cached, found := layouts.Load(row)
	if !found {
		cached, _ = layouts.LoadOrStore(row, newLayout(row))
	}
	return cached.(*layout)
}

func newLayout(row reflect.Type) *layout {
	if row.Kind() != reflect.Struct || decodesItself(row) {
		return nil
	}
	result := new(layout)
	for index := range row.NumField() {
		declared := row.Field(index)
		tag := declared.Tag.Get("json")
		if declared.Anonymous {
			return nil
		} else if tag == "-" || !declared.IsExported() {
			continue
		}
		name, options, _ := strings.Cut(tag, ",")
		name = cmp.Or(name, declared.Name)
		if !isPlainName(name) || !onlyAffectEncoding(options) || result.find([]byte(name), 0) != nil {
			return nil
		}
		next := field{name: name, index: index, kind: kindOf(declared.Type)}
		if next.kind == intField || next.kind == uintField || next.kind == floatField {
			next.bits = declared.Type.Bits()
		}
		result.fields = append(result.fields, next)
	}
	return result
}

func decodesItself(value reflect.Type) bool {
	pointer := reflect.PointerTo(value)
	return pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func isPlainName(name string) bool {
	return strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-") == ""
}

func onlyAffectEncoding(options string) bool {
	for option := range strings.SplitSeq(options, ",") {
		if option != "" && option != "omitempty" && option != "omitzero" {
			return false
		}
	}
	return true
}

func kindOf(value reflect.Type) fieldKind {
	if decodesItself(value) || value == reflect.TypeFor[json.Number]() {
		return unsupported
	}
	switch value.Kind() {
	case reflect.String:
		return stringField
	case reflect.Bool:
		return boolField
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return intField
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return uintField
	case reflect.Float32, reflect.Float64:
		return floatField
	}
	return unsupported
}

// find takes a name in ASCII, and gives nil if no field has it. Rows mostly have the struct's order, hence the guess.
func (l *layout) find(name []byte, guess int) *field {
	if guess < len(l.fields) && l.fields[guess].name == string(name) {
		return &l.fields[guess]
	}
	for at := range l.fields {
		if field := &l.fields[at]; len(field.name) == len(name) && strings.EqualFold(field.name, string(name)) {
			return field
		}
	}
	return nil
}
