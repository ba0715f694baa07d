// Reads a file's header, and turns its lease into a deadline on Go's own clock.

package mapped

import (
	"encoding/binary"
	"hash/crc32"
	"time"
)

const (
	magic       = "podtable"
	format      = 1
	wordBytes   = 8
	headerWords = 8
	// The most slots that a search goes through, and how many there are beyond the last home.
	maxProbes = 128
	// A lease that ends later than this is not on our clock.
	maxLease = 4 * time.Second
	// A header can be caught while it changes.
	headerTries = 3
)

// Clock reads the clock that leases are on. Tests replace it.
var Clock = systemClock

var started = time.Now()

// elapsed is Go's monotonic clock.
func elapsed() time.Duration { return time.Since(started) }

// header is one reading of it, whose parts are used together.
type header struct {
	homes uint32
	// The places of the first record, and after the last.
	first uint64
	end   uint64
	// When the lease ends, by elapsed.
	deadline time.Duration
	horizon  uint64
}

// readHeader gives nil unless it finds one that holds.
func readHeader(file memory, id uint64) *header {
	for range headerTries {
		if header := tryHeader(file, id); header != nil {
			return header
		}
	}
	return nil
}

func tryHeader(file memory, id uint64) *header {
	data := make([]byte, 0, headerWords*wordBytes)
	for place := range uint64(headerWords) {
		data = binary.LittleEndian.AppendUint64(data, file.word(place))
	}
	u32 := func(at int) uint32 { return binary.LittleEndian.Uint32(data[at:]) }
	u64 := func(at int) uint64 { return binary.LittleEndian.Uint64(data[at:]) }
	if string(data[:8]) != magic || u32(8) != format || u32(12) != crc32.ChecksumIEEE(data[16:56]) || u64(16) != id {
		return nil
	}
	homes := u32(24)
	length := uint64(u32(28))
	first := headerWords + uint64(homes) + maxProbes
	end := u64(32)
	if homes == 0 || length*wordBytes != uint64(len(file)) || end < first || end > length {
		return nil
	}
	deadline, ok := deadlineOf(u64(40))
	if !ok {
		return nil
	}
	return &header{homes: homes, first: first, end: end, deadline: deadline, horizon: u64(48)}
}

// deadlineOf refuses a lease that has ended, or is too far ahead.
func deadlineOf(leaseMillis uint64) (time.Duration, bool) {
	// Our clock is read first, so any time between the two readings makes the deadline early.
	before := elapsed()
	now, ok := Clock()
	if !ok || leaseMillis > uint64((now+maxLease).Milliseconds()) {
		return 0, false
	}
	left := time.Duration(leaseMillis)*time.Millisecond - now
	return before + left, left > 0
}
