//go:build linux

package mapped

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"

	"podtable.io/podtable/internal/seeded"
)

func (s *sample) open(t *testing.T) *file {
	file, err := open(s.offer())
	must(t, err)
	t.Cleanup(file.close)
	return file
}

func expect(t *testing.T, file *file, key any, wanted Outcome) {
	t.Helper()
	if outcome := file.get(key, new(Record)); outcome != wanted {
		t.Errorf("key %v: the outcome is %d, not %d", key, outcome, wanted)
	}
}

func TestTheSampleGivesEachAnswer(t *testing.T) {
	s := loadSample(t)
	file := s.open(t)
	record := new(Record)
	for _, get := range s.Gets {
		expect(t, file, get.Key, get.wanted())
		get.check(t, file.get(get.Key, record), record)
	}
	if len(s.Gets) < 100 {
		t.Errorf("the sample has only %d gets", len(s.Gets))
	}
}

func TestAskOnMissSendsMissesToTheSocket(t *testing.T) {
	s := loadSample(t)
	offer := s.offer()
	offer.AskOnMiss = true
	file, err := open(offer)
	must(t, err)
	defer file.close()
	expect(t, file, 1, Found)
	expect(t, file, 2, UseSocket)
	expect(t, file, 399, UseSocket)
}

func TestOffersThatAreRefused(t *testing.T) {
	s := loadSample(t)
	fifo := filepath.Join(t.TempDir(), "fifo")
	must(t, syscall.Mkfifo(fifo, 0o600))
	for name, change := range map[string]func(*Offer){
		"another id":     func(o *Offer) { o.ID = "1" },
		"a bad id":       func(o *Offer) { o.ID = "id" },
		"another format": func(o *Offer) { o.Format = 2 },
		"a new key type": func(o *Offer) { o.Key = []string{"uuid"} },
		"no key":         func(o *Offer) { o.Key = nil },
		"no path":        func(o *Offer) { o.Path = "" },
		"no file":        func(o *Offer) { o.Path += "x" },
		"a folder":       func(o *Offer) { o.Path = t.TempDir() },
		"a FIFO":         func(o *Offer) { o.Path = fifo },
	} {
		offer := s.offer()
		change(&offer)
		if _, err := open(offer); err == nil {
			t.Errorf("an offer with %s was taken", name)
		}
	}
}

func TestHeadersThatDoNotHold(t *testing.T) {
	s := loadSample(t)
	words := uint64(len(s.data) / 8)
	homes := uint64(binary.LittleEndian.Uint32(s.data[24:]))
	for name, word := range map[string]struct {
		at    int
		value uint64
	}{
		"another magic":          {0, 1},
		"another format":         {8, 2},
		"no homes":               {24, words << 32},
		"another length":         {24, (words+1)<<32 | homes},
		"an end among the slots": {32, 8 + homes + 127},
		"an end beyond the file": {32, words + 1},
		"a lease that has ended": {40, testNow},
		"a lease too far ahead":  {40, testNow + 4001},
		"a lease that overflows": {40, 1<<58 + testNow + 1000},
	} {
		data := slices.Clone(s.data)
		setInHeader(data, word.at, word.value)
		s.write(t, data)
		if _, err := open(s.offer()); err == nil {
			t.Errorf("a header with %s was taken", name)
		}
	}
}

func TestAFileIsLostWhenItsLeaseEnds(t *testing.T) {
	s := loadSample(t)
	file := s.open(t)
	setInHeader(s.data, 40, testNow+4000)
	s.write(t, s.data)
	pass(2 * time.Second)
	expect(t, file, 1, Found)
	pass(2 * time.Second)
	expect(t, file, 1, lost)
}

func TestADeadlineErrsEarly(t *testing.T) {
	loadSample(t)
	var atReading time.Duration
	Clock = func() (time.Duration, bool) {
		atReading = elapsed()
		started = started.Add(-time.Second)
		return testNow * time.Millisecond, true
	}
	if deadline, ok := deadlineOf(testNow + 2000); !ok || deadline > atReading+2*time.Second {
		t.Errorf("the deadline is %v after the reading", deadline-atReading)
	}
}

func TestTheSystemClockKeepsPaceWithGos(t *testing.T) {
	first, _ := systemClock()
	began := time.Now()
	for time.Since(began) < time.Millisecond {
	}
	if second, ok := systemClock(); !ok || second-first < time.Millisecond {
		t.Errorf("it went from %v to %v", first, second)
	}
}

func TestAFileIsLostWhenItsHomesChange(t *testing.T) {
	s := loadSample(t)
	file := s.open(t)
	setInHeader(s.data, 24, binary.LittleEndian.Uint64(s.data[24:])-1)
	s.write(t, s.data)
	if file.holds() {
		t.Error("it still holds")
	}
}

func TestARetiredFileIsLostAtOnce(t *testing.T) {
	s := loadSample(t)
	file := s.open(t)
	s.write(t, make([]byte, len(s.data)))
	for _, get := range s.Gets {
		expect(t, file, get.Key, lost)
	}
}

func TestAFileThatIsTruncatedWhileMappedIsLost(t *testing.T) {
	s := loadSample(t)
	file := s.open(t)
	expect(t, file, 1, Found)
	must(t, os.Truncate(s.path, 0))
	expect(t, file, 1, lost)
	if file.holds() {
		t.Error("it still holds")
	}
	if debug.SetPanicOnFault(false) {
		t.Error("the caller's goroutine was left to panic on faults")
	}
}

func TestARecordBeyondTheEndShowsOnceItIsPublished(t *testing.T) {
	s := loadSample(t)
	whole := slices.Clone(s.data)
	// Only the last row's search is sure to meet no slot that points further on.
	var key any
	record := 0
	for _, get := range s.Gets {
		encoded, err := hex.DecodeString(get.Encoded)
		must(t, err)
		if at := bytes.LastIndex(s.data, append(encoded, '{')) - recordHeadBytes; get.wanted() == Found && at > record {
			key = get.Key
			record = at
		}
	}
	length := recordHeadBytes + 8 + int(binary.LittleEndian.Uint16(s.data[record+6:]))
	for _, end := range []int{record / 8, record/8 + 1, (record + length - 1) / 8} {
		setInHeader(s.data, 32, uint64(end))
		s.write(t, s.data)
		file := s.open(t)
		expect(t, file, key, UseSocket)
		s.write(t, whole)
		expect(t, file, key, Found)
	}
}

func damage(random *rand.Rand, data []byte) {
	// Half of it goes to the header and the slots, where each byte matters more.
	at := random.IntN(seeded.Pick(random, 64, 4096, len(data), len(data)))
	stretch := data[at:min(at+1+random.IntN(seeded.Pick(random, 8, 512)), len(data))]
	kind := random.IntN(4)
	if kind == 0 {
		data[at] ^= 1 << random.IntN(8)
		return
	}
	for index := range stretch {
		stretch[index] = []byte{0, 0xff, byte(random.Uint32())}[kind-1]
	}
}

func TestFuzzDamageNeverGivesAWrongAnswer(t *testing.T) {
	s := loadSample(t)
	record := new(Record)
	// Decoding each row again would take most of the time.
	rows := make([]string, len(s.Gets))
	intact := s.open(t)
	for at, get := range s.Gets {
		get.check(t, intact.get(get.Key, record), record)
		rows[at] = string(record.Row)
	}
	seeded.Run(t, func(random *rand.Rand) {
		data := slices.Clone(s.data)
		for range 1 + random.IntN(3) {
			damage(random, data)
		}
		if random.IntN(8) == 0 {
			data = data[:random.IntN(len(data))]
		}
		// It happens either before the file is opened or afterwards.
		s.write(t, seeded.Pick(random, s.data, data))
		file, err := open(s.offer())
		if err != nil {
			return
		}
		defer file.close()
		s.write(t, data)
		for at, get := range s.Gets {
			outcome := file.get(get.Key, record)
			if outcome == lost {
				return
			} else if outcome != Found || get.wanted() != Found || string(record.Row) != rows[at] || record.Revision != get.Revision {
				get.check(t, outcome, record)
			}
		}
	})
}

// sealAll gives the header, each slot and each slot's record the checks that they would need.
func sealAll(data []byte) {
	setInHeader(data, 56, 0)
	slots := min(int(binary.LittleEndian.Uint32(data[24:])%(1<<20))+maxProbes, len(data)/8-8)
	for index := range slots {
		slot := data[64+8*index:]
		place := binary.LittleEndian.Uint32(slot)
		binary.LittleEndian.PutUint16(slot[6:], uint16(place^place>>16)^binary.LittleEndian.Uint16(slot[4:])^uint16(index))
		if start := uint64(place) * 8; place >= uint32(8+slots) && start+8 <= uint64(len(data)) {
			record := data[start:]
			length := recordHeadBytes + int(binary.LittleEndian.Uint16(record[4:])) + int(binary.LittleEndian.Uint16(record[6:]))
			binary.LittleEndian.PutUint32(record, crc32.Update(place, crc32.IEEETable, record[4:min(length, len(record))]))
		}
	}
}

// readHostile only has to end without a panic, and without touching memory outside the file.
func (s *sample) readHostile(t *testing.T, data []byte) {
	sealAll(data)
	s.write(t, data)
	file, err := open(s.offer())
	if err != nil {
		return
	}
	defer file.close()
	record := new(Record)
	for _, get := range s.Gets {
		if file.get(get.Key, record) == lost {
			t.Fatalf("key %v: a file that has not changed was lost", get.Key)
		}
	}
}

func TestFuzzHostileFieldsNeverCrash(t *testing.T) {
	s := loadSample(t)
	words := uint32(len(s.data) / 8)
	seeded.Run(t, func(random *rand.Rand) {
		data := slices.Clone(s.data)
		for range 1 + random.IntN(40) {
			at := 4 * random.IntN(seeded.Pick(random, 1024, len(data)/4))
			value := seeded.Pick(random, 0, 1, 0xffff, 0xffff0000, math.MaxUint32, words-random.Uint32N(4), random.Uint32N(words))
			binary.LittleEndian.PutUint32(data[at:], value)
		}
		if random.IntN(2) == 0 {
			binary.LittleEndian.PutUint32(data[seeded.Pick(random, 24, 32):], random.Uint32N(words+2))
		}
		s.readHostile(t, data)
	})
}

func FuzzHostileFile(f *testing.F) {
	s := loadSample(f)
	f.Add(uint16(24), []byte{1, 0, 0, 0})
	f.Add(uint16(64), bytes.Repeat([]byte{0xf7, 0x0d, 0, 0, 0, 0, 0, 0}, 200))
	f.Add(uint16(8000), bytes.Repeat([]byte{0xff}, 200))
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		data := slices.Clone(s.data)
		copy(data[int(at)%len(data):], patch)
		s.readHostile(t, data)
	})
}
