//go:build linux

package mapped

import (
	"encoding/hex"
	"encoding/json"
	"math"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"podtable.io/podtable/internal/seeded"
)

type (
	userID   int32
	digest   []byte
	withText int
	// Its method counts only where the value has an address, as in a slice.
	withPointerJSON int
	listWithJSON    []int
)

func (withText) MarshalText() ([]byte, error)         { return []byte("x"), nil }
func (*withPointerJSON) MarshalJSON() ([]byte, error) { return []byte("9"), nil }
func (listWithJSON) MarshalJSON() ([]byte, error)     { return []byte("9"), nil }

// encoded gives "socket" for a key that is left to it.
func encoded(types []string, key any) string {
	parsed, _ := parseKeyTypes(types)
	if data, ok := appendKey(nil, parsed, key); ok {
		return hex.EncodeToString(data)
	}
	return "socket"
}

func TestKeysAreEncodedAsInTheSample(t *testing.T) {
	s := loadSample(t)
	for _, key := range s.Keys {
		if got := encoded(key.Types, key.Key); got != key.Encoded {
			t.Errorf("%v: got %s, not %s", key.Key, got, key.Encoded)
		}
	}
	for _, get := range s.Gets {
		if got := encoded(s.Key, get.Key); got != get.Encoded {
			t.Errorf("%v: got %s, not %s", get.Key, got, get.Encoded)
		}
	}
}

// expectAsItsJSON compares a key with what the socket would have been sent.
func expectAsItsJSON(t *testing.T, types string, key any) {
	t.Helper()
	text, err := json.Marshal(key)
	must(t, err)
	var sent any
	must(t, decode(text, &sent))
	if got, wanted := encoded(strings.Fields(types), key), encoded(strings.Fields(types), sent); got != wanted || got == "socket" {
		t.Errorf("%#v as %s: got %s, and %s for its JSON", key, types, got, wanted)
	}
}

func TestGoValuesAreEncodedAsTheirJSON(t *testing.T) {
	for types, keys := range map[string][]any{
		"integer":          {7, int8(-7), userID(7), uint64(math.MaxInt64), 7.0, math.Copysign(0, -1), float32(1e10), []int{7}},
		"float":            {0.1, float32(0.1), -3, int64(1<<53 + 1), 1e300, math.Copysign(0, -1)},
		"string":           {"", "<\x00\u2028>"},
		"bytes":            {[]byte{}, []byte{0, 255}, digest{1}},
		"boolean":          {true, false},
		"timestamp":        {time.Time{}, time.Unix(-1, 5).In(time.FixedZone("", -90*60)), []time.Time{{}}},
		"integer integer":  {[]int64{1, 2}, [2]byte{1, 2}},
		"string timestamp": {[]any{"a", time.Unix(1, 0).UTC()}},
	} {
		for _, key := range keys {
			expectAsItsJSON(t, types, key)
		}
	}
}

func TestDoubtfulKeysAreLeftToTheSocket(t *testing.T) {
	for types, keys := range map[string][]any{
		"integer": {nil, "7", 1.5, 1e18, true, uint64(1 << 63), json.Number("1.0"), json.Number("+1"), json.Number("01"),
			json.Number(""), json.Number("9223372036854775808"), withText(1), []withPointerJSON{1}, listWithJSON{1}, new(int),
			[]int{}, []int{1, 2}, []any{[]int{1}}, []any{nil}, []byte{1}, json.RawMessage("1"), struct{}{}},
		"float":   {math.NaN(), math.Inf(1), float32(math.Inf(1)), "1", json.Number("1e999"), json.Number("0x1p2")},
		"string":  {7, json.Number("7"), "\xff", []byte("a"), time.Time{}, strings.Repeat("\x00", maxKeyBytes/2)},
		"bytes":   {[]byte(nil), "AA", "AB==", "AA\n==", json.RawMessage(`"AA=="`), make([]byte, maxKeyBytes+1)},
		"boolean": {1, "true"},
		"timestamp": {0, "2024-02-30T00:00:00Z", "2016-12-31T23:59:60Z", "2024-01-01T1:00:00Z", "2024-01-01T00:00:00,5Z",
			"2024-01-01T00:00:00.1234567891Z", "2024-01-01T00:00:00+24:00", time.Unix(1<<40, 0),
			time.Unix(0, 0).In(time.FixedZone("", 61)), time.Unix(0, 0).In(time.FixedZone("", 24*3600))},
		"string integer": {"a", []any{"a"}, []any{1, "a"}, []any(nil)},
	} {
		for _, key := range keys {
			if got := encoded(strings.Fields(types), key); got != "socket" {
				t.Errorf("%#v as %s: got %.40s", key, types, got)
			}
		}
	}
}

func TestFuzzNumbersAndTimes(t *testing.T) {
	seeded.Run(t, func(random *rand.Rand) {
		integer := int64(random.Uint64()) >> random.IntN(64)
		expectAsItsJSON(t, "float", integer)
		expectAsItsJSON(t, "integer", float64(integer>>11))
		expectAsItsJSON(t, "float", float32(random.NormFloat64()*math.Pow10(random.IntN(60)-30)))

		instant := time.Unix(random.Int64N(3e11)-6e10, random.Int64N(1e9)).In(time.FixedZone("", 60*(random.IntN(2879)-1439)))
		expectAsItsJSON(t, "timestamp", instant)
		wanted := new(big.Int).Mul(big.NewInt(instant.Unix()), big.NewInt(1e9))
		wanted.Add(wanted, big.NewInt(int64(instant.Nanosecond()))).Add(wanted, new(big.Int).Lsh(big.NewInt(1), 127))
		if got := encoded([]string{"timestamp"}, instant); got != wanted.Text(16) {
			t.Errorf("%v: got %s, not %x", instant, got, wanted)
		}
	})
}
