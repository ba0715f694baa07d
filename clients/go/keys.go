// Compares keys as the sidecar does, so that a cached table finds a row by any spelling of its key.

package podtable

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// keyTypes are the types of a table's key fields.
type keyTypes []string

func (t Table[T]) keyTypes(ctx context.Context) (types keyTypes, err error) {
	var table struct {
		Schema struct {
			Key    []string
			Fields []struct{ Name, Type string }
		}
	}
	err = t.client.Call(ctx, Request{Method: "GET", Path: []string{"tables", t.name}}, &table)
	for _, name := range table.Schema.Key {
		for _, field := range table.Schema.Fields {
			if field.Name == name {
				types = append(types, field.Type)
			}
		}
	}
	return types, err
}

// canonical is the same for all spellings of a key, and empty for what can be no row's key.
func (types keyTypes) canonical(key any) string {
	text, err := json.Marshal(key)
	if err != nil {
		return ""
	}
	isList := text[0] == '['
	if !isList && len(types) == 1 {
		return canonicalPart(types[0], text)
	} else if len(types) > 1 && !slices.Contains(types, "timestamp") && !slices.Contains(types, "float") {
		return string(text)
	}
	var parts []json.RawMessage
	if json.Unmarshal(text, &parts) != nil || len(parts) != len(types) {
		return ""
	}
	canonical := make([]string, len(parts))
	for at, part := range parts {
		canonical[at] = canonicalPart(types[at], part)
	}
	return strings.Join(canonical, ",")
}

func canonicalPart(kind string, text []byte) string {
	switch kind {
	case "timestamp":
		// RFC 3339 also allows small letters, and a space for the T.
		spelt := strings.Replace(strings.ToUpper(string(text)), " ", "T", 1)
		if instant, err := time.Parse(`"`+time.RFC3339+`"`, spelt); err == nil {
			return fmt.Sprintf("%d+%d", instant.Unix(), instant.Nanosecond())
		}
	case "float":
		if number, err := strconv.ParseFloat(string(text), 64); err == nil && number == 0 {
			return "0" // Also for -0.
		} else if err == nil {
			return strconv.FormatFloat(number, 'g', -1, 64)
		}
	}
	return string(text)
}
