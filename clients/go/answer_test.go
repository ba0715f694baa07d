package podtable

import (
	"math/rand/v2"
	"testing"

	"podtable.io/podtable/internal/seeded"
)

func TestFuzzTheShortCutGivesWhatDecodeDoes(t *testing.T) {
	usual := []string{`{"row":{"id":1,"name":"a","n":-2},"revision":10}`, `{"row":{"id":1},"tentative":true}`}
	for _, text := range usual {
		if _, ok := flatEntry[item]([]byte(text)); !ok {
			t.Fatalf("%s does not take the short cut", text)
		}
	}
	seeded.Run(t, func(random *rand.Rand) {
		data := []byte(seeded.Mutate(random, seeded.Pick(random, usual...)))
		if entry, ok := flatEntry[item](data); ok {
			var wanted Entry[item]
			must(t, decode(data, &wanted))
			equal(t, entry, wanted)
		}
	})
}
