//go:build linux

// The sample file that the sidecar's writer made, and copies of it to change.

package mapped

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"
)

const samplePath = "../../../testdata/mapped-1"

// What the tests' clock shows at first, in milliseconds.
const testNow = 1_000_000

type sampleGet struct {
	Key      any
	Encoded  string
	Row      any
	Revision uint64
	Socket   bool
}

type sample struct {
	ID   string
	Key  []string
	Gets []sampleGet
	Keys []struct {
		Types   []string
		Key     any
		Encoded string
	}
	// The file, with a lease of two seconds.
	data []byte
	path string
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decode(data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// loadSample also stops the clock of leases.
func loadSample(t testing.TB) *sample {
	s := &sample{path: filepath.Join(t.TempDir(), "sample.table")}
	text, err := os.ReadFile(samplePath + ".json")
	must(t, err)
	must(t, decode(text, s))
	s.data, err = os.ReadFile(samplePath + ".table")
	must(t, err)
	setInHeader(s.data, 40, testNow+2000)
	s.write(t, s.data)
	Clock = func() (time.Duration, bool) { return testNow * time.Millisecond, true }
	t.Cleanup(func() { Clock = systemClock })
	return s
}

// pass moves both clocks on.
func pass(length time.Duration) {
	now, _ := Clock()
	Clock = func() (time.Duration, bool) { return now + length, true }
	started = started.Add(-length)
}

// setInHeader writes a word, and seals the header again.
func setInHeader(data []byte, at int, value uint64) {
	binary.LittleEndian.PutUint64(data[at:], value)
	binary.LittleEndian.PutUint32(data[12:], crc32.ChecksumIEEE(data[16:56]))
}

// write changes the file in place, so that a mapping of it shows the change.
func (s *sample) write(t testing.TB, data []byte) {
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE, 0o600)
	must(t, err)
	defer file.Close()
	_, err = file.Write(data)
	must(t, err)
	must(t, file.Truncate(int64(len(data))))
}

func (s *sample) offer() Offer {
	return Offer{Path: s.path, ID: s.ID, Format: 1, Key: s.Key}
}

func (g *sampleGet) wanted() Outcome {
	if g.Socket {
		return UseSocket
	} else if g.Row == nil {
		return NoRow
	}
	return Found
}

// check fails for a wrong answer, but not for none.
func (g *sampleGet) check(t testing.TB, outcome Outcome, record *Record) {
	t.Helper()
	var row any
	switch {
	case outcome == UseSocket || outcome == lost:
	case outcome != g.wanted():
		t.Errorf("key %v: the outcome is %d, not %d", g.Key, outcome, g.wanted())
	case outcome == Found && (decode(record.Row, &row) != nil || !reflect.DeepEqual(row, g.Row) || record.Revision != g.Revision):
		t.Errorf("key %v: got %s at revision %d", g.Key, record.Row, record.Revision)
	}
}
