// All that needs unsafe or a system call: mapping a file, loading its words, and the clock that leases are on.

package mapped

import (
	"encoding/binary"
	"errors"
	"math"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

// IsSupported says whether files can be read on this system.
const IsSupported = true

const clockMonotonic = 1

// memory is a mapped file. Touching it faults if the file has been truncated.
type memory []byte

func mapFile(path string) (memory, error) {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() || info.Size() < headerWords*wordBytes || info.Size() > math.MaxInt {
		return nil, errors.New("it is not a regular file of a possible length")
	}
	return syscall.Mmap(int(file.Fd()), 0, int(info.Size()), syscall.PROT_READ, syscall.MAP_SHARED)
}

func (m memory) unmap() {
	_ = syscall.Munmap(m) // It fails only for what is not mapped.
}

// word is loaded whole, and before anything that is loaded after it.
func (m memory) word(place uint64) uint64 {
	source := (*[wordBytes]byte)(m[place*wordBytes:])
	var loaded [wordBytes]byte
	binary.NativeEndian.PutUint64(loaded[:], atomic.LoadUint64((*uint64)(unsafe.Pointer(source))))
	return binary.LittleEndian.Uint64(loaded[:])
}

// systemClock reads CLOCK_MONOTONIC. Go has its value only by a system call, which is too slow for each get.
func systemClock() (time.Duration, bool) {
	var now syscall.Timespec
	_, _, errno := syscall.RawSyscall(syscall.SYS_CLOCK_GETTIME, clockMonotonic, uintptr(unsafe.Pointer(&now)), 0)
	return time.Duration(now.Nano()), errno == 0
}
