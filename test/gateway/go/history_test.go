package gatewaytest

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	counter "github.com/atomix/atomix/api/runtime/counter/v1"
	indexed "github.com/atomix/atomix/api/runtime/indexedmap/v1"
	maps "github.com/atomix/atomix/api/runtime/map/v1"
	runtimev1 "github.com/atomix/atomix/api/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var (
	counterID = runtimev1.PrimitiveID{Name: "history-counter"}
	logID     = runtimev1.PrimitiveID{Name: "history-log"}
	mapID     = runtimev1.PrimitiveID{Name: "history-map"}
)

// A call works on one number: the counter, the last index of the indexed map, or the value of a key of the map.
type call struct {
	subject  string
	function string // read, add or write
	written  int64
}

// An add returns the number after the call. A read or a write returns the number before it.
type outcome struct {
	number    int64
	isUnknown bool
}

var numberModel = porcupine.Model{
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) {
		before, made, result := state.(int64), input.(call), output.(outcome)
		switch made.function {
		case "add":
			return result.isUnknown || result.number == before+1, before + 1
		case "write":
			return result.isUnknown || result.number == before, made.written
		}
		return result.number == before, before
	},
}

func numberOf(value []byte) int64 {
	number, _ := strconv.ParseInt(string(value), 10, 64)
	return number
}

func send(ctx context.Context, conn *grpc.ClientConn, made call) (int64, error) {
	text := bytes(fmt.Sprint(made.written))
	switch made.subject + " " + made.function {
	case "counter add":
		response, err := counter.NewCounterClient(conn).Increment(ctx, &counter.IncrementRequest{ID: counterID, Delta: 1})
		return response.GetValue(), err
	case "counter read":
		response, err := counter.NewCounterClient(conn).Get(ctx, &counter.GetRequest{ID: counterID})
		return response.GetValue(), err
	case "log add":
		response, err := indexed.NewIndexedMapClient(conn).Append(ctx, &indexed.AppendRequest{ID: logID, Key: string(text)})
		return int64(response.GetEntry().GetIndex()), err
	case "log read":
		response, err := indexed.NewIndexedMapClient(conn).LastEntry(ctx, &indexed.LastEntryRequest{ID: logID})
		return int64(response.GetEntry().GetIndex()), err
	}
	if made.function == "read" {
		response, err := maps.NewMapClient(conn).Get(ctx, &maps.GetRequest{ID: mapID, Key: made.subject})
		return numberOf(response.GetValue().Value), err
	}
	response, err := maps.NewMapClient(conn).Commit(ctx, &maps.CommitRequest{ID: mapID, Operations: []operation{putOf(made.subject, text, 0)}})
	if err != nil {
		return 0, err
	}
	return numberOf(response.Results[0].GetPut().PrevValue.GetValue()), nil
}

type recorder struct {
	sync.Mutex
	start     time.Time
	bySubject map[string][]porcupine.Operation
}

// record makes a call as the SDKs do: it sends the call again for as long as the status is UNAVAILABLE.
func (r *recorder) record(ctx context.Context, conn *grpc.ClientConn, made call) error {
	began := time.Since(r.start).Nanoseconds()
	number, err := send(ctx, conn, made)
	for status.Code(err) == codes.Unavailable {
		number, err = send(ctx, conn, made)
	}
	recorded := porcupine.Operation{Input: made, Call: began, Output: outcome{number: number}, Return: time.Since(r.start).Nanoseconds()}
	switch status.Code(err) {
	case codes.OK, codes.NotFound:
	case codes.DeadlineExceeded, codes.Unknown:
		if made.function == "read" {
			return nil
		}
		recorded.Output, recorded.Return = outcome{isUnknown: true}, math.MaxInt64
	default:
		return err
	}
	r.Lock()
	defer r.Unlock()
	r.bySubject[made.subject] = append(r.bySubject[made.subject], recorded)
	return nil
}

func randomCall(random *rand.Rand) call {
	made := call{subject: []string{"counter", "log", "key-a", "key-b"}[random.IntN(4)], written: 1 + random.Int64N(math.MaxInt64)}
	switch {
	case random.IntN(3) == 0:
		made.function = "read"
	case made.subject == "counter" || made.subject == "log":
		made.function = "add"
	default:
		made.function = "write"
	}
	return made
}

// TestHistory makes calls until its standard input closes. Meanwhile its parent kills and pauses leaders.
func TestHistory(t *testing.T) {
	run(t, func(s scenario) {
		seed := must(strconv.ParseUint(os.Getenv("SEED"), 10, 64))
		watch := must(indexed.NewIndexedMapClient(s.conn).Entries(s.ctx, &indexed.EntriesRequest{ID: logID, Watch: true}))
		events := must(maps.NewMapClient(s.connect()).Events(s.ctx, &maps.EventsRequest{ID: mapID, Key: "key-a"}))
		next(events)

		history := &recorder{start: time.Now(), bySubject: map[string][]porcupine.Operation{}}
		running, stop := context.WithCancel(s.ctx)
		var callers sync.WaitGroup
		for caller := range uint64(6) {
			conn, random := s.connect(), rand.New(rand.NewPCG(seed, caller))
			callers.Go(func() {
				for pace := time.Tick(10 * time.Millisecond); running.Err() == nil; <-pace {
					// A few calls have a deadline that a change of leader exceeds, so that some outcomes stay unknown.
					timeout := hangLimit
					if random.IntN(10) == 0 {
						timeout = 500 * time.Millisecond
					}
					ctx, cancel := context.WithTimeout(s.ctx, timeout)
					if err := history.record(ctx, conn, randomCall(random)); err != nil {
						t.Error(err)
					}
					cancel()
				}
			})
		}
		must(io.Copy(io.Discard, os.Stdin))
		stop()
		callers.Wait()

		// The final reads show an increment that was applied twice, also if no other call came after it.
		const lastValue = -1
		for _, made := range []call{{"counter", "read", 0}, {"log", "read", 0}, {"key-a", "write", lastValue}} {
			s.NoError(history.record(s.ctx, s.conn, made))
		}
		for subject, calls := range history.bySubject {
			t.Log(subject, len(calls), "calls")
			s.Equal(porcupine.Ok, porcupine.CheckOperationsTimeout(numberModel, calls, time.Minute), subject)
		}

		// The same check must refuse the history if the last read finds more than all the increments can explain.
		doubled := slices.Clone(history.bySubject["counter"])
		doubled[len(doubled)-1].Output = outcome{number: int64(len(doubled))}
		s.NotEqual(porcupine.Ok, porcupine.CheckOperationsTimeout(numberModel, doubled, time.Second))

		lastIndex := uint64(must(send(s.ctx, s.conn, call{subject: "log", function: "read"})))
		for index := range lastIndex {
			s.Equal(index+1, next(watch).Entry.Index)
		}
		for seen := next(events).Event.GetInserted().Value; numberOf(seen.Value) != lastValue; {
			updated := next(events).Event.GetUpdated()
			s.Equal(seen, updated.PrevValue)
			seen = updated.Value
		}
	})
}
