// Package seeded has what the fuzz tests share. They draw from a fixed seed, so a failure comes again.
package seeded

import (
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
)

// Run calls try as often as PODTABLE_FUZZ_CASES says, or else 4,000 times.
func Run(t *testing.T, try func(random *rand.Rand)) {
	cases := 4000
	if text := os.Getenv("PODTABLE_FUZZ_CASES"); text != "" {
		var err error
		if cases, err = strconv.Atoi(text); err != nil {
			t.Fatal(err)
		}
	}
	for seed := range cases {
		if try(rand.New(rand.NewPCG(uint64(seed), 1))); t.Failed() {
			t.Fatalf("that was case %d", seed)
		}
	}
}

// Pick gives one of the choices.
func Pick[T any](random *rand.Rand, choices ...T) T {
	return choices[random.IntN(len(choices))]
}

// Mutate changes, inserts or removes one byte, or cuts the text short.
func Mutate(random *rand.Rand, text string) string {
	if text == "" {
		return text
	}
	data := []byte(text)
	at := random.IntN(len(data))
	char := Pick(random, byte(random.Uint32()), Pick(random, data...))
	switch random.IntN(4) {
	case 0:
		data[at] = char
	case 1:
		data = slices.Insert(data, at, char)
	case 2:
		data = slices.Delete(data, at, at+1)
	default:
		data = data[:at]
	}
	return string(data)
}
