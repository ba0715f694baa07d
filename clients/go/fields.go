// Tells the sidecar which fields a row's type knows, so that a put keeps the stored values of the others.

package podtable

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync"
)

const fieldsHeader = "Podtable-Fields"

// knownFields has, for each table that a request puts structs into, the JSON names that all their types know.
type knownFields map[string][]string

// typeFields are the JSON names of a struct's fields.
type typeFields struct {
	names []string
	// As they are in the header.
	joined string
}

// From a reflect.Type to its *typeFields.
var fieldsByType sync.Map

// fieldsOf gives nil for a map or raw JSON, which keeps unknown fields by itself.
func fieldsOf(row any) *typeFields {
	value := reflect.ValueOf(row)
	for value.Kind() == reflect.Pointer || value.Kind() == reflect.Interface {
		value = value.Elem()
	}
	if value.Kind() != reflect.Struct {
		return nil
	}
	cached, found := fieldsByType.Load(value.Type())
	if !found {
		names := jsonNames(value.Type())
		cached, _ = fieldsByType.LoadOrStore(value.Type(), &typeFields{names, joinNames(names)})
	}
	return cached.(*typeFields)
}

func joinNames(names []string) string {
	return strings.ReplaceAll(url.QueryEscape(strings.Join(names, ",")), "%2C", ",")
}

// nameFields sets the header for a put of one row.
func nameFields(header http.Header, table string, row any) {
	if fields := fieldsOf(row); fields != nil {
		header[fieldsHeader] = []string{url.QueryEscape(table) + "=" + fields.joined}
	}
}

func (known knownFields) add(table string, row any) {
	fields := fieldsOf(row)
	if fields == nil {
		return
	}
	names := fields.names
	if earlier, found := known[table]; found && !slices.Equal(earlier, names) {
		names = slices.DeleteFunc(slices.Clone(earlier), func(name string) bool { return !slices.Contains(names, name) })
	}
	known[table] = names
}

func (known knownFields) header() http.Header {
	var pairs []string
	for _, table := range slices.Sorted(maps.Keys(known)) {
		pairs = append(pairs, url.QueryEscape(table)+"="+joinNames(known[table]))
	}
	if pairs == nil {
		return nil
	}
	return http.Header{fieldsHeader: {strings.Join(pairs, "&")}}
}

type jsonField struct {
	name     string
	depth    int
	isTagged bool
}

// jsonNames follows encoding/json: of the fields with one name the least nested counts, then the tagged, and else none.
func jsonNames(row reflect.Type) (names []string) {
	fields := jsonFields(row, nil)
	for at, field := range fields {
		isHidden := false
		for otherAt, other := range fields {
			wins := other.depth < field.depth || other.depth == field.depth && (other.isTagged || !field.isTagged)
			isHidden = isHidden || otherAt != at && other.name == field.name && wins
		}
		if !isHidden {
			names = append(names, field.name)
		}
	}
	return names
}

// jsonFields gives a struct's fields with those of the structs that it embeds. It is itself embedded in outer.
func jsonFields(row reflect.Type, outer []reflect.Type) (fields []jsonField) {
	if slices.Contains(outer, row) {
		return nil
	}
	for at := range row.NumField() {
		field := row.Field(at)
		tag := field.Tag.Get("json")
		name, _, _ := strings.Cut(tag, ",")
		inner := field.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		isEmbedded := field.Anonymous && inner.Kind() == reflect.Struct
		switch {
		case tag == "-" || !field.IsExported() && !isEmbedded:
		case isEmbedded && name == "":
			fields = append(fields, jsonFields(inner, append(outer, row))...)
		default:
			fields = append(fields, jsonField{cmp.Or(name, field.Name), len(outer), name != ""})
		}
	}
	return fields
}
