// Measures one caller of the Go client, or of go-redis with encoding/json, and prints the result as a line of JSON.
//
// usage: PROGRAM get|put TABLE ROWS SECONDS, or PROGRAM redis-get|redis-set URL|SOCKET ROWS SECONDS
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"podtable.io/podtable"
)

const (
	warmUp = 300 * time.Millisecond
	// Reading the clock after each call would be a large part of a mapped get.
	callsPerBatch = 32
)

type row struct {
	ID   int64  `json:"id"`
	Text string `json:"text"`
}

type result struct {
	Calls      int     `json:"calls"`
	Seconds    float64 `json:"seconds"`
	CPUSeconds float64 `json:"cpuSeconds"`
}

// call reads or writes one row, and gives the id of the row that was read or written.
type call func(id int64) (int64, error)

func newCall(work, target string) (call, error) {
	ctx := context.Background()
	text := strings.Repeat("x", 100)
	switch work {
	case "get":
		table := podtable.NewTable[row](podtable.New(podtable.Options{}), target)
		return func(id int64) (int64, error) {
			entry, err := table.Get(ctx, id)
			return entry.Row.ID, err
		}, nil
	case "put":
		table := podtable.NewTable[row](podtable.New(podtable.Options{}), target)
		return func(id int64) (int64, error) {
			entry, err := table.Put(ctx, row{id, text})
			return entry.Row.ID, err
		}, nil
	case "redis-get":
		client, err := newRedis(target)
		return func(id int64) (int64, error) {
			data, err := client.Get(ctx, redisKey(id)).Bytes()
			if err != nil {
				return 0, err
			}
			var found row
			err = json.Unmarshal(data, &found)
			return found.ID, err
		}, err
	case "redis-set":
		client, err := newRedis(target)
		return func(id int64) (int64, error) {
			data, err := json.Marshal(row{id, text})
			if err != nil {
				return 0, err
			}
			return id, client.Set(ctx, redisKey(id), data, 0).Err()
		}, err
	}
	return nil, fmt.Errorf("unknown work %q", work)
}

func newRedis(target string) (*redis.Client, error) {
	if !strings.HasPrefix(target, "redis://") {
		return redis.NewClient(&redis.Options{Network: "unix", Addr: target}), nil
	}
	options, err := redis.ParseURL(target)
	if err != nil {
		return nil, err
	}
	return redis.NewClient(options), nil
}

func redisKey(id int64) string { return "row:" + strconv.FormatInt(id, 10) }

func cpuTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func measure(call call, keys *rand.Rand, rows int64, length time.Duration) (result, error) {
	calls := 0
	cpuBefore := cpuTime()
	began := time.Now()
	for ; time.Since(began) < length; calls += callsPerBatch {
		for range callsPerBatch {
			id := keys.Int64N(rows)
			if answered, err := call(id); err != nil {
				return result{}, err
			} else if answered != id {
				return result{}, fmt.Errorf("asked for row %d, and got row %d", id, answered)
			}
		}
	}
	return result{calls, time.Since(began).Seconds(), (cpuTime() - cpuBefore).Seconds()}, nil
}

func run(arguments []string) error {
	usage := errors.New("usage: PROGRAM get|put|redis-get|redis-set TARGET ROWS SECONDS")
	if len(arguments) != 4 {
		return usage
	}
	rows, rowsErr := strconv.ParseInt(arguments[2], 10, 64)
	length, lengthErr := time.ParseDuration(arguments[3] + "s")
	if rowsErr != nil || lengthErr != nil || rows < 1 {
		return usage
	}
	call, err := newCall(arguments[0], arguments[1])
	if err != nil {
		return err
	}
	keys := rand.New(rand.NewPCG(1, 2))
	if _, err := measure(call, keys, rows, warmUp); err != nil {
		return err
	}
	measured, err := measure(call, keys, rows, length)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(measured)
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}
