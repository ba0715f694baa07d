//go:build !linux

// A lease is a time on Linux's clock, so elsewhere no file opens and gets stay on the socket.

package mapped

import (
	"errors"
	"time"
)

// IsSupported says whether files can be read on this system.
const IsSupported = false

type memory []byte

func mapFile(string) (memory, error) { return nil, errors.ErrUnsupported }

func (memory) unmap() {}

func (memory) word(uint64) uint64 { return 0 }

func systemClock() (time.Duration, bool) { return 0, false }
