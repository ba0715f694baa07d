// Package mapped answers gets from the files in which a sidecar keeps tables' rows. docs/mapped-format.md has the format.
//
// It gives the answer that the socket would, or none. Whatever a file holds, and whatever is done to it meanwhile, reading
// it neither crashes nor waits.
package mapped

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"sync/atomic"
)

const (
	emptyPlace      = 1
	recordHeadBytes = 24
)

// Offer is the sidecar's answer to POST /v1/tables/T/map.
type Offer struct {
	Path      string
	ID        string
	Format    int
	Key       []string
	AskOnMiss bool
}

// Outcome is what a get has come to.
type Outcome int

const (
	// UseSocket is for any key that the file cannot answer for.
	UseSocket Outcome = iota
	Found
	NoRow
	// A check has failed, which may only be because the file has changed since its header was read.
	inDoubt
	// The file is of no more use.
	lost
)

// Record is a row as it was found. It also has the buffers of a get, so using it again saves allocating them.
type Record struct {
	// Row is JSON, and valid until the next get with this record.
	Row []byte
	// Revision is zero for a tentative row.
	Revision uint64
	// Both are bounded: by maxKeyBytes, and by the two lengths of 16 bits in a record.
	key  []byte
	copy []byte
}

// file may be used by many goroutines.
type file struct {
	id        uint64
	keyTypes  []keyType
	askOnMiss bool
	header    atomic.Pointer[header]
	// Unmaps a file whose client was dropped without being closed.
	cleanup runtime.Cleanup

	// Readers hold it, so that memory is not unmapped under them.
	lock sync.RWMutex
	// Nil once it is closed.
	memory memory
}

func open(offer Offer) (*file, error) {
	id, err := strconv.ParseUint(offer.ID, 16, 64)
	keyTypes, areKnown := parseKeyTypes(offer.Key)
	if offer.Path == "" || offer.Format != format || err != nil || !areKnown {
		return nil, fmt.Errorf("there is no file of a known kind in %+v", offer)
	}
	mapping, err := mapFile(offer.Path)
	if err != nil {
		return nil, err
	}
	f := &file{id: id, keyTypes: keyTypes, askOnMiss: offer.AskOnMiss, memory: mapping}
	f.cleanup = runtime.AddCleanup(f, memory.unmap, mapping)
	if !f.holds() {
		f.close()
		return nil, errors.New("the file's header does not hold")
	}
	return f, nil
}

func (f *file) close() {
	f.lock.Lock()
	defer f.lock.Unlock()
	if f.memory != nil {
		f.cleanup.Stop()
		f.memory.unmap()
		f.memory = nil
	}
}

// guarded runs read while the memory is mapped, and gives lost if that faults.
func (f *file) guarded(read func() Outcome) (outcome Outcome) {
	f.lock.RLock()
	wasSet := debug.SetPanicOnFault(true)
	defer func() {
		debug.SetPanicOnFault(wasSet)
		f.lock.RUnlock()
		failure := recover()
		if _, isFault := failure.(interface{ Addr() uintptr }); isFault {
			outcome = lost
		} else if failure != nil {
			panic(failure)
		}
	}()
	if f.memory == nil {
		return lost
	}
	return read()
}

// holds says whether the file is still of use.
func (f *file) holds() bool {
	return lost != f.guarded(func() Outcome {
		if f.renewHeader() == nil {
			return lost
		}
		return UseSocket
	})
}

// renewHeader gives nil if none holds. Of two goroutines, the one with the older header may store it last, which only
// costs another reading.
func (f *file) renewHeader() *header {
	next := readHeader(f.memory, f.id)
	if last := f.header.Load(); next == nil || last != nil && last.homes != next.homes {
		return nil
	}
	f.header.Store(next)
	return next
}

func (f *file) get(key any, record *Record) Outcome {
	encoded, ok := appendKey(record.key[:0], f.keyTypes, key)
	if !ok {
		return UseSocket
	}
	record.key = encoded
	outcome := f.guarded(func() Outcome {
		if header := f.header.Load(); elapsed() < header.deadline {
			if outcome := f.search(header, record); outcome != inDoubt {
				return outcome
			}
		}
		header := f.renewHeader()
		if header == nil {
			return lost
		}
		return f.search(header, record)
	})
	if outcome == inDoubt || outcome == NoRow && f.askOnMiss {
		return UseSocket
	}
	return outcome
}

// search looks for record.key.
func (f *file) search(header *header, record *Record) Outcome {
	hash := crc32.ChecksumIEEE(record.key)
	home := uint64(hash % header.homes)
	for index := home; index < home+maxProbes; index++ {
		slot := f.memory.word(headerWords + index)
		place := uint64(uint32(slot))
		tag := uint16(slot >> 32)
		switch check := uint16(slot >> 48); {
		case check != uint16(place^place>>16^index)^tag:
			return inDoubt
		case place == emptyPlace:
			return NoRow
		case place < header.first || place >= header.end:
			return inDoubt
		case tag != uint16(hash>>16):
			continue
		}
		if !record.copyFrom(f.memory[place*wordBytes:header.end*wordBytes], uint32(place)) {
			return inDoubt
		}
		keyEnd := recordHeadBytes + int(binary.LittleEndian.Uint16(record.copy[4:]))
		if !bytes.Equal(record.copy[recordHeadBytes:keyEnd], record.key) {
			continue
		}
		record.Row = record.copy[keyEnd:]
		record.Revision = binary.LittleEndian.Uint64(record.copy[8:])
		if expires := binary.LittleEndian.Uint64(record.copy[16:]); expires != 0 && expires <= header.horizon {
			return UseSocket
		} else if len(record.Row) == 0 {
			return NoRow
		}
		return Found
	}
	return inDoubt
}

// copyFrom copies the record at the start of published, and checks the copy: the file may be zeroed at any moment.
func (r *Record) copyFrom(published []byte, place uint32) bool {
	if len(published) < recordHeadBytes {
		return false
	}
	lengths := binary.LittleEndian.Uint32(published[4:])
	length := recordHeadBytes + int(lengths&0xffff) + int(lengths>>16)
	if length > len(published) {
		return false
	}
	r.copy = append(r.copy[:0], published[:length]...)
	return binary.LittleEndian.Uint32(r.copy[4:]) == lengths &&
		binary.LittleEndian.Uint32(r.copy) == crc32.Update(place, crc32.IEEETable, r.copy[4:])
}
