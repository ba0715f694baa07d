package flat

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"podtable.io/podtable/internal/seeded"
)

type label string

type shouted string

func (s *shouted) UnmarshalText(text []byte) error {
	*s = shouted(strings.ToUpper(string(text)))
	return nil
}

type plain struct {
	A       int64   `json:"a"`
	B       string  `json:"b,omitempty"`
	C       float64 `json:",omitzero"`
	K       bool
	Small   int8
	Count   uint16
	Large   uint64
	Single  float32
	Label   label
	Skipped string `json:"-"`
	Dash    string `json:"-,"`
	hidden  string
}

type mixed struct {
	A      int
	B      shouted
	C      json.Number
	K      *bool
	Small  any
	Count  time.Duration
	Label  []byte
	Single json.RawMessage
}

type embedding struct {
	plain
	B int
}

type quoted struct {
	A int    `json:"a,string"`
	B string `json:"b,string"`
}

type twins struct {
	Lower int `json:"a"`
	A     int
}

type oddName struct {
	A int `json:"b\\"`
}

type custom struct{ A int }

func (c *custom) UnmarshalJSON(data []byte) error {
	c.A = len(data)
	return nil
}

// agrees says whether Decode took the text, and fails if encoding/json then gives anything else.
func agrees[T any](t *testing.T, text string) bool {
	t.Helper()
	row, rest, ok := Decode[T]([]byte(text))
	if !ok {
		return false
	}
	var wanted T
	err := json.Unmarshal([]byte(text[:len(text)-len(rest)]), &wanted)
	// As text, since -0 equals 0.
	if err != nil || fmt.Sprintf("%#v", row) != fmt.Sprintf("%#v", wanted) {
		t.Errorf("%q gave %#v, but encoding/json %#v and %v", text, row, wanted, err)
	}
	return true
}

func agreesForAllTypes(t *testing.T, text string) bool {
	agrees[mixed](t, text)
	agrees[embedding](t, text)
	agrees[quoted](t, text)
	agrees[twins](t, text)
	agrees[oddName](t, text)
	agrees[custom](t, text)
	agrees[*plain](t, text)
	agrees[map[string]any](t, text)
	return agrees[plain](t, text)
}

var usualRows = []string{
	`{}`,
	`{"a":-9223372036854775808,"b":"x","C":-1.5e-3,"K":true,"Large":18446744073709551615}`,
	`{"label":"é😀","single":0.1,"small":-128,"count":65535,"k":false}`,
	`{"b":"line\nquote\"\u00e9\ud83d\ude00","a":null}`,
	`{"unknown":[1,{"a":"]"}],"other":"x","a":7}`,
}

func TestUsualRowsAreTaken(t *testing.T) {
	for _, text := range usualRows {
		if !agreesForAllTypes(t, text) {
			t.Errorf("%s was declined", text)
		}
	}
}

func TestARowDoesNotShareItsInput(t *testing.T) {
	data := []byte(`{"b":"text"},more`)
	row, rest, _ := Decode[plain](data)
	clear(data[:12])
	if row.B != "text" || string(rest) != ",more" {
		t.Errorf("got %q and %q", row.B, rest)
	}
}

func TestEachByteInALongStringIsTreatedAsByEncodingJSON(t *testing.T) {
	for char := range 256 {
		for before := range 17 {
			agrees[plain](t, `{"b":"`+strings.Repeat("x", before)+string([]byte{byte(char)})+`xxxxxxxxxxxxxxxx"}`)
		}
	}
}

func TestDeepNestingIsDeclined(t *testing.T) {
	if agrees[plain](t, `{"z":`+strings.Repeat("[", 10000)+strings.Repeat("]", 10000)+`}`) {
		t.Error("it was taken")
	}
}

func randomMember(random *rand.Rand) string {
	integer := seeded.Pick(random, "0", "-0", "7", "-1", "127", "128", "-129", "65535", "65536", "9223372036854775807",
		"9223372036854775808", "18446744073709551616", fmt.Sprint(random.Int64()>>random.IntN(64)))
	float := seeded.Pick(random, integer, "-0.0", "1.0", "1e2", "1E+2", "3.5e38", "1e999", "1e-999", "16777217.0000000001",
		fmt.Sprint(random.NormFloat64()))
	text := `"`
	for range random.IntN(4) {
		text += seeded.Pick(random, "x", "12", "some longer text", "é", "😀", `\n`, `\"`, `\\`, `\u0041`, `\ud800`, "\xff", "\x7f", "}")
	}
	text += `"`
	other := seeded.Pick(random, "null", "true", "false", "[]", `{"a":[`+text+`]}`, "[1,]", "[}", "01", "1.", "-", "+1", "1e",
		`"\x"`, "\"\t\"", " 1", "tru", text, float)
	name, value := seeded.Pick(random, "a", "A", "small", "Count", "Large"), integer
	switch random.IntN(4) {
	case 0:
		name, value = seeded.Pick(random, "b", "B", "label", "Skipped", "-", "hidden", ""), text
	case 1:
		name, value = seeded.Pick(random, "C", "single"), float
	case 2:
		// The third is the Kelvin sign, which encoding/json takes for a K.
		name, value = seeded.Pick(random, "k", "K", "\u212a", `\u004b`, "z", "z", name, "b"), seeded.Pick(random, "true", other)
	}
	return `"` + name + `":` + value
}

func TestFuzzAgainstEncodingJSON(t *testing.T) {
	taken := 0
	seeded.Run(t, func(random *rand.Rand) {
		var members []string
		for range random.IntN(5) {
			members = append(members, randomMember(random))
		}
		text := "{" + strings.Join(members, ",") + "}"
		if agreesForAllTypes(t, text) {
			taken++
		}
		agreesForAllTypes(t, seeded.Mutate(random, text))
	})
	if taken == 0 {
		t.Error("nothing was compared")
	}
}

func FuzzDecode(f *testing.F) {
	for _, text := range usualRows {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) { agreesForAllTypes(t, text) })
}
